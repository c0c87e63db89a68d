import { setImmediate as nextTurn } from 'node:timers/promises';
import { connect, lte } from 'kinrecord';
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { Like, Post, User, createBlog, fillBlog } from './blog.js';
import { fill, ids, inTurn, measure, range, sorted } from './rows.js';

const context = useDatabase();
const measured = (work) => measure(context.db, work);
const first = (model, count) => model.where({ id: lte(count) }).order('id');

beforeAll(async () => {
  await createBlog(context.db);
  await fillBlog(context.db, 10_000);
});

// The clock stands still, so that a busy machine cannot make prefetched rows expire.
beforeEach(() => void vi.useFakeTimers({ toFake: ['performance'] }));
afterEach(() => void vi.useRealTimers());

describe('in one tick', () => {
  test('1,000 posts and their users take two statements', async () => {
    const { result, statements } = await measured(async () =>
      Promise.all((await first(Post, 1000)).map((post) => post.user)),
    );
    expect(ids(result)).toEqual(range(1000));
    expect(statements).toBe(2);
  });

  test('records that were not loaded together share a statement too', async () => {
    const posts = await inTurn([3, 1, 2], (id) => Post.find(id));
    const { result, statements } = await measured(() => Promise.all(posts.map((post) => post.user)));
    expect([ids(result), statements]).toEqual([[3, 1, 2], 1]);
  });

  test('nested loads take one statement for each level', async () => {
    const users = await first(User, 300);
    const each = (records, read) => Promise.all(records.map(read));
    const { result, statements } = await measured(() =>
      each(users, async (user) => each(await user.posts, async (post) => each(await post.comments, (one) => one.user))),
    );
    expect(ids(result.flat(2))).toEqual(range(300).flatMap((id) => [id, id]));
    expect(statements).toBe(3);
  });

  test('owners of one row each get an object of their own, as they would unbatched', async () => {
    const comments = await (await Post.find(1)).comments;
    const [one, other] = await Promise.all(comments.map((comment) => comment.user));
    one.name = 'changed';
    expect(other.name).toBe('user 1');
  });

  test('two loads of one record give the same object', async () => {
    const post = await Post.find(1);
    const [one, other] = await Promise.all([post.user, post.user]);
    expect(one).toBe(other);
  });
});

describe('in a loop', () => {
  test('1,000 posts and their users take at most seven statements', async () => {
    const { result, statements, values } = await measured(async () =>
      inTurn(await first(Post, 1000), (post) => post.user),
    );
    expect(ids(result)).toEqual(range(1000));
    expect(statements).toBeLessThanOrEqual(7);
    expect(values).toBe(1 + 1000);
  });

  test('touching one record of 10,000 fetches for it alone', async () => {
    const posts = await Post.order('id');
    const { result, statements, values } = await measured(() => posts[5000].user);
    expect([result.id, statements, values]).toEqual([5001, 1, 1]);
    expect(posts[5001].user.isLoaded).toBe(false);
  });

  test('a record that was fetched for does not count as loaded until it is read', async () => {
    const posts = await first(Post, 5);
    await inTurn(posts.slice(0, 2), (post) => post.user);
    expect(posts[2].user.isLoaded).toBe(false);
    expect((await measured(() => posts[2].user)).statements).toBe(0);
  });

  test('nested loops batch at every level', async () => {
    const users = await first(User, 1000);
    const { result, statements } = await measured(() =>
      inTurn(users, async (user) =>
        inTurn(await user.posts, async (post) => inTurn(await post.comments, (comment) => comment.user)),
      ),
    );
    expect(ids(result.flat(2))).toEqual(range(1000).flatMap((id) => [id, id]));
    expect(statements).toBeLessThanOrEqual(25);
  });

  test('a loop over preloaded members batches across their owners', async () => {
    const users = await first(User, 500).preload('posts');
    const { statements } = await measured(() =>
      inTurn(users, (user) => inTurn(user.posts.loaded, (post) => post.comments)),
    );
    expect(statements).toBeLessThanOrEqual(6);
  });

  test.each([
    ['backwards', (posts) => posts.toReversed(), 6],
    ['over every third record', (posts) => posts.filter(({ id }) => id % 3 === 0), 7],
    ['in a scattered order', (posts) => posts.map((_, index) => posts[(index * 617) % posts.length]), 25],
  ])('a loop %s batches, and fetches no row twice', async (_, arrange, most) => {
    const all = await first(Post, 1000);
    const posts = arrange(all);
    const { result, statements, values } = await measured(() => inTurn(posts, (post) => post.user));
    expect(ids(result)).toEqual(ids(posts));
    expect(statements).toBeLessThanOrEqual(most);
    expect(values).toBeLessThanOrEqual(all.length);
  });

  test('each type of a polymorphic parent batches, though the types alternate', async () => {
    const likes = range(400).map((id) => ({ id, subject_id: id, subject_type: id % 2 ? 'Post' : 'Review' }));
    await fill(context.db, { likes });
    const { result, statements } = await measured(async () => inTurn(await Like.order('id'), (like) => like.subject));
    expect(result.map((subject) => [subject.constructor.name, subject.id])).toEqual(
      likes.map((like) => [like.subject_type, like.id]),
    );
    expect(statements).toBeLessThanOrEqual(11);
  });

  test('a scope that reads its owner batches among the owners that agree', async () => {
    const users = await first(User, 400);
    const { result, statements } = await measured(() => inTurn(users, (user) => user.homePosts));
    expect(result.map(ids)).toEqual(range(400).map((id) => (id % 2 ? [] : [id])));
    expect(statements).toBeLessThanOrEqual(14);
  });

  test('findEach batches within each page', async () => {
    const seen = [];
    const { statements } = await measured(async () => {
      for await (const post of Post.where({ id: lte(1000) }).findEach({ batchSize: 500 })) seen.push(await post.user);
    });
    expect(ids(seen)).toEqual(range(1000));
    expect(statements).toBeLessThanOrEqual(15);
  });

  test('a loop too slow for its window fetches little that it does not read', async () => {
    const posts = await first(Post, 2000);
    const { values } = await measured(() =>
      inTurn(posts.slice(0, 200), (post) => (vi.advanceTimersByTime(100), post.user)),
    );
    expect(values).toBeLessThan(1000);
  });
});

test('autoBatch: false runs a statement for each load', async () => {
  const plain = await connect(context.url, { autoBatch: false });
  try {
    const [some, others] = await plain.run(() => Promise.all([first(Post, 20), first(Post, 20)]));
    expect((await measure(plain, () => Promise.all(some.map((post) => post.user)))).statements).toBe(20);
    expect((await measure(plain, () => inTurn(others, (post) => post.user))).statements).toBe(20);
  } finally {
    await plain.close();
  }
});

describe('memory', () => {
  async function collect() {
    // A WeakRef keeps its target until the turn in which it was made or read has ended.
    for (let round = 0; round < 3; round++) {
      await nextTurn();
      globalThis.gc();
    }
  }

  async function keepOne(relation, use) {
    const records = await relation;
    await use(records);
    return { kept: records[1], all: records.map((record) => new WeakRef(record)) };
  }

  test.each([
    ['untouched', () => Post.order('id'), () => undefined],
    ['read in one tick', () => Post.order('id'), (posts) => Promise.all(posts.map((post) => post.comments))],
    ['read in part of a loop', () => Post.order('id'), (posts) => inTurn(posts.slice(0, 30), (post) => post.comments)],
    ['preloaded', () => Post.order('id').preload('user', { comments: 'user' }), () => undefined],
    [
      'read in nested loops',
      () => User.order('id'),
      (users) => inTurn(users.slice(0, 99), async (user) => inTurn(await user.posts, (post) => post.comments)),
    ],
  ])('keeping one record of 10,000, %s, frees the others', async (_, relation, use) => {
    const { kept, all } = await keepOne(relation(), use);
    await collect();
    expect(sorted(ids(all.flatMap((reference) => reference.deref() ?? [])))).toEqual([kept.id]);
  });

  test('a loop goes on batching after the list that it was filtered from is freed', async () => {
    const posts = await first(Post, 1000).then(async (all) => (await all[0].user, all.slice(1)));
    await collect();
    expect((await measured(() => inTurn(posts, (post) => post.user))).statements).toBeLessThanOrEqual(5);
  });
});
