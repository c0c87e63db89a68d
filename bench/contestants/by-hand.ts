import type { Contestant, NewUser } from '../contestant.js';

// What an application writes for itself around a tool that only runs statements.

export interface Row {
  id: number;
  [column: string]: unknown;
}

export const idsOf = (rows: readonly { id: number }[]): number[] => rows.map(({ id }) => id);

export function nest(parents: Row[], name: string, children: readonly Row[], key: string): Row[] {
  const lists = new Map<unknown, Row[]>();
  for (const parent of parents) lists.set(parent.id, (parent[name] = [] as Row[]));
  for (const child of children) lists.get(child[key])?.push(child);
  return parents;
}

export type Insert = (table: 'users' | 'posts' | 'comments', rows: Record<string, unknown>[]) => Promise<Row[]>;

export function numbered(rows: Record<string, unknown>[], firstId: number): Row[] {
  return rows.map((row, index) => Object.assign(row, { id: firstId + index }));
}

/** One INSERT for each table. */
export async function insertLevels({ name, email, active, at, posts }: NewUser, insert: Insert): Promise<Row> {
  const [user] = (await insert('users', [{ name, email, active, created_at: at, updated_at: at }])) as [Row];
  const saved = await insert(
    'posts',
    posts.map(({ title, body, views }) => ({ user_id: user.id, title, body, views, created_at: at, updated_at: at })),
  );
  const comments = posts.flatMap((post, index) =>
    post.comments.map(({ userId, body }) => ({ post_id: saved[index]!.id, user_id: userId, body, created_at: at })),
  );
  return Object.assign(user, { posts: nest(saved, 'comments', await insert('comments', comments), 'post_id') });
}

export function difference(from: readonly number[], without: readonly number[]): number[] {
  const excluded = new Set(without);
  return from.filter((id) => !excluded.has(id));
}

/** The selects that the read workloads are stitched from. */
export interface Selects {
  users(ids?: number[]): PromiseLike<Row[]>;
  posts(userIds?: number[]): PromiseLike<Row[]>;
  postsAfter(id: number, count: number): PromiseLike<Row[]>;
  comments(postIds: number[]): PromiseLike<Row[]>;
  /** Each with the `post_id` of its link. */
  tags(postIds: number[]): PromiseLike<Row[]>;
}

type Reads = Required<
  Pick<Contestant, 'allPosts' | 'usersWithPostsAndComments' | 'postsWithTags' | 'page' | 'lazyUsers'>
>;

export function stitchedReads(select: Selects): Reads {
  const addTags = async (posts: Row[]): Promise<Row[]> =>
    nest(posts, 'tags', await select.tags(idsOf(posts)), 'post_id');
  async function addUsers(posts: Row[]): Promise<Row[]> {
    const users = new Map<unknown, Row>();
    for (const user of await select.users([...new Set(posts.map((post) => post.user_id as number))]))
      users.set(user.id, user);
    return posts.map((post) => (post.user = users.get(post.user_id)!));
  }
  return {
    allPosts: () => select.posts(),
    async usersWithPostsAndComments() {
      const users = await select.users();
      const posts = await select.posts(idsOf(users));
      return nest(users, 'posts', nest(posts, 'comments', await select.comments(idsOf(posts)), 'post_id'), 'user_id');
    },
    postsWithTags: async () => await addTags(await select.posts()),
    async page(afterId, size) {
      const posts = await select.postsAfter(afterId, size);
      await Promise.all([addUsers(posts), addTags(posts)]);
      return posts;
    },
    lazyUsers: async (count) => await addUsers(await select.postsAfter(0, count)),
  };
}
