import { Model, Rollback, belongsTo, column, connect, hasMany } from 'kinrecord';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { createDatabase, dialect, useDatabase } from '../support/database.js';
import { Post, User, createBlog, fillBlog, tenant } from './blog.js';
import { fill, ids, inTurn, measure } from './rows.js';

const context = useDatabase();
const nameOf = async (post) => (await post.user).name;
const rename = (knex) => knex('users').where({ id: 3 }).update({ name: 'renamed' });

beforeAll(() => createBlog(context.db));
beforeEach(async () => {
  await fillBlog(context.db, 6);
  vi.useFakeTimers({ toFake: ['performance'] });
});
afterEach(() => void vi.useRealTimers());

/** The third post, whose association has been fetched ahead but not read. */
async function fetchedAhead(name = 'user') {
  const posts = await Post.order('id');
  const { values } = await measure(context.db, () => inTurn(posts.slice(0, 2), (post) => post[name]));
  expect(values).toBeGreaterThanOrEqual(posts.length);
  return posts[2];
}

describe('rows that were fetched ahead are dropped', () => {
  test.each([
    ['a save', async () => (await User.find(3)).update({ name: 'renamed' })],
    ['updateAll', () => User.where({ id: 3 }).updateAll({ name: 'renamed' })],
    ['a knex update', () => rename(context.db.knex)],
    ['raw SQL', () => context.db.knex.raw("/* select */ update users set name = 'renamed'")],
    ['a knex transaction', () => context.db.knex.transaction(rename)],
    ['a write through current()', () => context.db.transaction(() => rename(context.db.current()))],
  ])('after %s', async (_, write) => {
    const post = await fetchedAhead();
    await write();
    expect(await nameOf(post)).toBe('renamed');
  });

  test('after a write in the same transaction', async () => {
    await context.db.transaction(async () => {
      const post = await fetchedAhead();
      await rename(context.db.current());
      expect(await nameOf(post)).toBe('renamed');
    });
  });

  test.skipIf(dialect === 'sqlite')('when an earlier write is committed', async () => {
    let [written, commit] = [undefined, undefined];
    const writing = new Promise((resolve) => (written = resolve));
    const transaction = context.db.transaction(async () => {
      await User.where({ id: 3 }).updateAll({ name: 'renamed' });
      await new Promise((resolve) => written((commit = resolve)));
    });
    await writing;
    const post = await fetchedAhead();
    commit();
    await transaction;
    expect(await nameOf(post)).toBe('renamed');
  });

  test('when their transaction rolls back', async () => {
    let post;
    await context.db.transaction(async () => {
      await rename(context.db.current());
      post = await fetchedAhead();
      throw new Rollback();
    });
    expect(await nameOf(post)).toBe('user 3');
  });

  test('after a second, which bounds how long a write by another process goes unseen', async () => {
    const post = await fetchedAhead();
    const other = await connect(context.url);
    await rename(other.knex).finally(() => other.close());
    vi.advanceTimersByTime(1001);
    expect(await nameOf(post)).toBe('renamed');
  });

  test('when the foreign key is assigned', async () => {
    const post = await fetchedAhead();
    post.userId = 5;
    expect(await nameOf(post)).toBe('user 5');
  });

  test('on entering a transaction', async () => {
    const post = await fetchedAhead();
    expect(await context.statements(() => context.db.transaction(() => post.user))).toHaveLength(1);
  });

  test('by reload()', async () => {
    const post = await fetchedAhead();
    expect(await context.statements(() => post.user.reload())).toHaveLength(1);
  });
});

test('a loop that writes sees each write, and fetches nothing ahead', async () => {
  const posts = await Post.order('id');
  const reads = await inTurn(posts, async (post) => {
    await User.where({ id: post.userId }).updateAll({ name: 'fresh' });
    return await measure(context.db, () => nameOf(post));
  });
  expect(reads).toEqual(posts.map(() => ({ result: 'fresh', statements: 1, values: 1 })));
});

test('a foreign key that is assigned while its load runs gives the new parent', async () => {
  const post = await Post.find(1);
  const loading = nameOf(post);
  await Promise.resolve();
  post.userId = 2;
  expect(await loading).toBe('user 2');
});

test.skipIf(dialect === 'sqlite')('loads of one tick inside and outside a transaction stay apart', async () => {
  const [inside, outside] = [await Post.find(3), await Post.find(3)];
  let start;
  const started = new Promise((resolve) => (start = resolve));
  const seenOutside = started.then(() => nameOf(outside));
  const seen = await context.db.transaction(async () => {
    await rename(context.db.current());
    start();
    return await Promise.all([nameOf(inside), seenOutside]);
  });
  expect(seen).toEqual(['renamed', 'user 3']);
});

describe('with a second database', () => {
  let second;
  let shard;
  beforeAll(async () => {
    second = await createDatabase();
    shard = await connect(second.url);
    await createBlog(shard);
    await fillBlog(shard, 6);
    await shard.knex('users').update({ name: 'elsewhere' });
  });
  afterAll(async () => {
    await shard.close();
    await second.drop();
  });

  test('each record loads from its own', async () => {
    const posts = [await Post.find(1), await shard.run(() => Post.find(1))];
    expect(await Promise.all(posts.map(nameOf))).toEqual(['user 1', 'elsewhere']);
  });

  test('loads on a replica and on the primary stay apart', async () => {
    const db = await connect(context.url, { replicas: [second.url] });
    try {
      const posts = await db.run(() => Post.order('id'));
      const together = await Promise.all([db.onReplica(() => nameOf(posts[0])), nameOf(posts[1])]);
      expect(together).toEqual(['elsewhere', 'user 2']);
      await db.onReplica(() => inTurn(posts.slice(2, 4), nameOf));
      expect(await nameOf(posts[4])).toBe('user 5');
    } finally {
      await db.close();
    }
  });
});

describe('a default scope that depends on the request', () => {
  const reviewsOf = async (post) => ids(await post.reviews);

  test('applies to each load of a tick, and equal requests still share a statement', async () => {
    const posts = await Post.order('id').limit(4);
    const { result, statements } = await measure(context.db, () =>
      Promise.all(posts.map((post) => tenant.run(post.id % 2, () => reviewsOf(post)))),
    );
    expect([result, statements]).toEqual([[[1], [4], [5], [8]], 2]);
  });

  test('is not answered by rows fetched for another request', async () => {
    const post = await fetchedAhead('reviews');
    expect(await tenant.run(1, () => reviewsOf(post))).toEqual([5]);
  });

  test("applies to what an association's scope preloads", async () => {
    const users = await User.order('id');
    const read = (user) => tenant.run(user.id % 2, async () => ids((await user.reviewedPosts)[0].reviews.loaded));
    expect(await Promise.all(users.slice(0, 2).map(read))).toEqual([[1], [4]]);
    expect(await inTurn(users.slice(2), read)).toEqual([[5], [8], [9], [12]]);
  });
});

test('a scope that preloads by its owner gives each owner its own rows', async () => {
  const commentsOf = ([post]) => ids(post.comments.loaded);
  const batched = await Promise.all((await User.order('id').limit(4)).map((user) => user.homeThreads));
  const preloaded = (await User.order('id').limit(4).preload('homeThreads')).map((user) => user.homeThreads.loaded);
  expect(batched.map(commentsOf)).toEqual([[1], [4], [5], [8]]);
  expect(preloaded.map(commentsOf)).toEqual([[1], [4], [5], [8]]);
});

describe('failures', () => {
  class Numbered extends Model {
    static table = 'users';
    @column('integer') declare id: number;
    @column('integer') declare name: number;
  }

  class Entry extends Model {
    static table = 'posts';
    @column('integer') declare id: number;
    @column('integer') declare userId: number;
    @belongsTo(() => Numbered) declare user;
    @hasMany(() => Missing, { foreignKey: 'id' }) declare missing;
  }

  class Missing extends Model {
    static table = 'users';
    @column('integer') declare id: number;
    @column('integer') declare noSuchColumn: number;
  }

  test("a row that cannot be read fails only its own owner's load", async () => {
    await fill(context.db, { users: ['1', '2', '3', 'x', '5', '6'].map((name, index) => ({ id: index + 1, name })) });
    const attempt = (entry) => nameOf(entry).catch((error) => error.constructor.name);
    const expected = [1, 2, 3, 'InvalidValue', 5, 6];
    expect(await Promise.all((await Entry.order('id')).map(attempt))).toEqual(expected);
    expect(await inTurn(await Entry.order('id'), attempt)).toEqual(expected);
  });

  test('a failed statement rejects every load, each with its own error', async () => {
    const [one, other] = await Entry.order('id');
    const errors = await Promise.all([one, other].map((entry) => entry.missing.catch((error) => error)));
    for (const error of errors) expect(error.message).toMatch(/no_such_column/);
    expect(errors[0]).not.toBe(errors[1]);
  });
});
