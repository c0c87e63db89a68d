import { connect } from 'kinrecord';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createDatabase, useDatabase } from '../support/database.js';
import { Comment, Post, User, createBlog, fillBlog } from './blog.js';

const context = useDatabase();
let second;
let shard;

beforeAll(async () => {
  second = await createDatabase();
  shard = await connect(second.url);
  for (const db of [context.db, shard]) {
    await createBlog(db);
    await fillBlog(db, 1);
  }
});

afterAll(async () => {
  await shard?.close();
  await second?.drop();
});

const counts = async (model) => [await model.count(), await shard.run(() => model.count())];

test("a record built through an owner is saved in the owner's database", async () => {
  const user = await shard.run(() => User.find(1));
  const post = user.posts.build({ id: 2 });
  await post.comments.build({ id: 3, userId: 1 }).save();
  expect([await counts(Post), await counts(Comment)]).toEqual([
    [1, 2],
    [2, 3],
  ]);
  await post.user.build({ id: 2 }).save();
  expect(await counts(User)).toEqual([1, 2]);
});

test("a collection is a subquery only in its owner's database", async () => {
  const user = await shard.run(() => User.find(1));
  const comments = Comment.where({ id: 1, post: user.posts });
  await expect(comments.count()).rejects.toThrow(/User.posts is in another database than Comment/);
  expect(await shard.run(() => comments.count())).toBe(1);
});

test('a record of another shard is not linked by its id', async () => {
  const [near, far] = [await Post.find(1), await shard.run(() => Post.find(1))];
  const before = await counts(Comment);
  await expect(Comment.create({ id: 9, userId: 1, post: far })).rejects.toThrow('a Post from another database');
  await expect(far.comments.push(await near.comments.first())).rejects.toThrow('a Comment from another database');
  expect(await counts(Comment)).toEqual(before);
});
