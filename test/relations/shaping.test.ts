import { InvalidQuery, sql } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { Post, User, useForum } from './forum.js';
import { idsOf } from './office.js';

useForum();

/** Each user's members, read in a plain loop and then all at once. */
async function lazily(name) {
  const looped: number[][] = [];
  for (const user of await User.order('id')) looped.push(idsOf(await user[name]));
  const together = await Promise.all((await User.order('id')).map((user) => user[name]));
  expect(together.map(idsOf)).toEqual(looped);
  return looped;
}

describe('groups', () => {
  test('have a first and a last', async () => {
    const authors = User.joins('posts').group('id');
    expect([(await authors.first()).id, (await authors.last()).id]).toEqual([1, 2]);
    await expect(
      Post.select(sql`count(*) as n`)
        .group(sql`views`)
        .last(),
    ).rejects.toThrow(/cannot reverse/);
  });

  test('break ties under a limit, however they are read', async () => {
    expect(await lazily('leastTagged')).toEqual([[1], [4], []]);
    expect(await User.joins('leastTagged').order('id').pluck('leastTagged.id')).toEqual([1, 4]);
    expect((await User.find(1)).leastTagged.toSQL().sql).toMatch(/order by count\(tags.id\), .posts.\..id. asc/);
  });

  test('of a scope are members for size()', async () => {
    expect(await (await User.find(1)).groupedTags.size()).toBe(2);
  });

  test('may be raw SQL with bound values', async () => {
    const popular = sql`case when views > ${15} then 'high' else 'low' end`;
    expect([...(await Post.group(popular).order(popular).count())]).toEqual([
      ['high', 3],
      ['low', 2],
    ]);
  });
});

describe('an order or limit from modify()', () => {
  const byViews = () => Post.modify((builder) => builder.orderBy('views', 'desc'));

  test('comes before the key for first(), and is refused by last()', async () => {
    expect((await byViews().first()).id).toBe(5);
    await expect(byViews().last()).rejects.toThrow(/cannot be reversed/);
  });

  test('is not applied to several owners at once', async () => {
    expect(await lazily('modified')).toEqual([[1], [4], []]);
    for (const relation of [User.preload('modified'), User.joins('modified'), User.withCount('modified')])
      await expect(relation).rejects.toThrow(/cannot be applied to each owner/);
  });
});

test("an order by a select's alias is refused where the alias is gone, and is not batched", async () => {
  const ranked = Post.select('id', sql`views * 2 as twice`)
    .order(sql`twice desc`)
    .limit(2);
  expect(idsOf(await ranked)).toEqual([5, 2]);
  expect(await ranked.count()).toBe(2);
  expect(await lazily('ranked')).toEqual([[2], [5], []]);
  for (const read of [() => ranked.ids(), () => ranked.find(5), () => User.preload('ranked')])
    await expect(read()).rejects.toThrow(/Repeat its expression/);
});

test("an order may name a joined table's column that a select also uses as an alias", async () => {
  const users = User.joins('posts')
    .group('id')
    .select('id', sql`sum(views) as views`)
    .order(sql`sum(views) desc`, 'id');
  expect(await users.ids()).toEqual(idsOf(await users));
});

test('distinct values are members to await, but no rows to count or join', async () => {
  const ann = await User.find(1);
  expect([await ann.titles.size(), (await ann.titles).length]).toEqual([2, 2]);
  await expect(User.withCount('titles')).rejects.toThrow(/distinct values/);
  await expect(User.joins('titles')).rejects.toThrow(/distinct values/);
});

test('picking among limited members that repeat misses none', async () => {
  const { discussed } = await User.find(2);
  const seen = new Set();
  for await (const { id } of discussed.findEach()) seen.add(id);
  expect([...seen]).toEqual([1, 3]);
  expect(idsOf(await discussed.reorder('id').limit(3).findMany([3, 1]))).toEqual([3, 1]);
});

test.each([
  ['two values in one plucked term', () => Post.pluck(sql`id, views`, 'userId')],
  ['two values in one group', () => Post.group(sql`user_id, published`).count()],
  ['two joined columns of one name', () => Post.joins('user', 'editor').select('id', 'user.name', 'editor.name')],
  ['two counts of one name', () => User.withCount('posts').withCount('posts', (q) => q.where({ published: true }))],
])('%s would lose one, and are refused', async (_, read) => {
  await expect(read()).rejects.toThrow(InvalidQuery);
});

test('the same count may be asked for twice', async () => {
  expect((await User.withCount('posts').withCount('posts').find(1)).extras).toEqual({ postsCount: 3 });
});
