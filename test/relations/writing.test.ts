import { InvalidQuery, InvalidValue, RecordNotUnique, gt, sql } from 'kinrecord';
import { beforeEach, expect, test } from 'vitest';
import { Task, User, idsOf, seed, sortedIds, useOffice } from './office.js';

const context = useOffice();
let ann: User;
beforeEach(async () => {
  await seed(context);
  ann = await User.find(1);
});

test("build and create take the relation's equalities", async () => {
  expect(
    Task.completed()
      .where({ points: gt(1), owner: ann })
      .build(),
  ).toMatchObject({ done: true, points: null, ownerId: 1 });
  const { id } = await ann.tasks.completed().create({ title: 'new' });
  expect(await Task.find(id)).toMatchObject({ title: 'new', done: true, ownerId: 1 });
});

test('findOrCreateBy looks and creates within the relation', async () => {
  expect(await Task.findOrCreateBy({ title: 'axb' }, { points: 9 })).toMatchObject({ id: 5, points: 2 });
  const created = await ann.tasks.findOrCreateBy({ title: 'axb' }, { points: 9 });
  expect(created).toMatchObject({ id: 7, points: 9, ownerId: 1 });
  expect((await ann.tasks.findOrCreateBy({ title: 'axb' })).id).toBe(7);
});

test('findOrCreateBy refuses further attributes that are not an object', async () => {
  await expect(Task.findOrCreateBy({ title: 'new' }, (task) => task)).rejects.toThrow(InvalidValue);
});

test('insertAll writes all of many rows, or none', async () => {
  const rows = Array.from({ length: 1200 }, (_, index) => ({ name: `user ${index}` }));
  await expect(User.insertAll([...rows, { name: 'Ann' }])).rejects.toThrow(RecordNotUnique);
  expect(await User.count()).toBe(3);
  expect([await User.insertAll(rows), await User.insertAll([]), await User.insertAll([{}, {}])]).toEqual([1200, 0, 2]);
  expect(await User.count()).toBe(1205);
});

test('insertAll on a collection gives the rows its owner, and refreshes what was loaded', async () => {
  await ann.tasks;
  await ann.tasks.insertAll([{ title: 'bulk' }]);
  expect(await sortedIds(ann.tasks)).toEqual([1, 2, 3, 7]);
});

test('upsertAll updates what exists and inserts the rest', async () => {
  await Task.upsertAll(
    [
      { id: 1, title: 'edited', points: 0 },
      { id: 50, title: 'added', points: 0 },
    ],
    { update: ['title'] },
  );
  expect(
    await Task.where({ id: [1, 50] })
      .order('id')
      .pluck('title', 'points'),
  ).toEqual([
    ['edited', 3],
    ['added', 0],
  ]);
  await User.upsertAll([{ name: 'Ann' }, { name: 'Di' }], { uniqueBy: 'name' });
  expect(await User.order('id').pluck('name')).toEqual(['Ann', 'Bob', 'Cy', 'Di']);
});

const TARGETS = {
  'a condition': [() => Task.completed(), [1, 2, 5]],
  'a limit': [() => Task.order({ id: 'desc' }).limit(2), [5, 6]],
  'an offset': [() => Task.order('id').offset(4), [5, 6]],
  'a join': [() => Task.joins('owner').where({ owner: { name: 'Bob' } }), [4, 5]],
  whereHas: [() => Task.whereHas('owner', (users) => users.where({ name: 'Bob' })), [4, 5]],
  'a subquery on the same table': [() => Task.where({ id: Task.worth(3) }), [1, 4]],
  'a hasMany': [() => ann.tasks.completed(), [1, 2]],
  'a habtm': [() => ann.watched.completed(), [1, 5]],
  modify: [() => Task.modify((builder) => builder.where('points', 1)), [2, 6]],
};

test.each(Object.entries(TARGETS))('updateAll and deleteAll keep to %s', async (_, [relation, ids]) => {
  expect(await relation().updateAll({ title: 'hit' })).toBe(ids.length);
  expect(await sortedIds(Task.where({ title: 'hit' }))).toEqual(ids);
  expect(await relation().deleteAll()).toBe(ids.length);
  expect([await Task.count(), await Task.exists({ title: 'hit' })]).toEqual([6 - ids.length, false]);
});

test('updateAll takes raw SQL, and counts rows that had the value already', async () => {
  expect(await ann.tasks.updateAll({ points: sql`points + ${10}` })).toBe(3);
  expect(await ann.tasks.order('id').pluck('points')).toEqual([13, 11, null]);
  expect(await Task.completed().updateAll({ done: true })).toBe(3);
});

test('destroyAll returns the records that it destroyed', async () => {
  const destroyed = await Task.completed().order('id').limit(2).destroyAll();
  expect([idsOf(destroyed), destroyed.every((task) => task.isDestroyed)]).toEqual([[1, 2], true]);
  expect(await sortedIds(Task.all())).toEqual([3, 4, 5, 6]);
});

test('empty conditions never mean every row', async () => {
  for (const empty of [Task.where({}), Task.whereNot({}), Task.where({ id: 1 }).or(Task.where({}))]) {
    await expect(empty.updateAll({ title: 'hit' })).rejects.toThrow(InvalidQuery);
    await expect(empty.deleteAll()).rejects.toThrow(InvalidQuery);
    await expect(empty.destroyAll()).rejects.toThrow(InvalidQuery);
  }
  await expect(Task.findBy({})).rejects.toThrow(InvalidValue);
  expect(await Task.deleteAll()).toBe(6);
});

test('conditions given to a method that takes none are refused, not ignored', async () => {
  for (const source of [Task, Task.all(), ann.tasks]) {
    await expect(source.deleteAll({ id: 1 })).rejects.toThrow(/deleteAll\(\) takes no arguments.*where/);
    await expect(source.destroyAll({ id: 1 })).rejects.toThrow(InvalidValue);
    await expect(source.updateAll({ title: 'hit' }, { id: 1 })).rejects.toThrow(InvalidValue);
    expect(() => source.all({ id: 1 })).toThrow(InvalidValue);
  }
  await expect(ann.tasks.clear(await Task.find(1))).rejects.toThrow(InvalidValue);
  expect([await ann.tasks.count(), await Task.exists({ title: 'hit' })]).toEqual([3, false]);
});
