import { InvalidQuery, InvalidValue, RecordNotFound, StrictLoadingViolation, sql } from 'kinrecord';
import { beforeAll, describe, expect, test } from 'vitest';
import { dialect } from '../support/database.js';
import { Task, User, idsOf, useOffice } from './office.js';
import { spread } from '../models/spread.js';

const context = useOffice();
let ann: User;
beforeAll(async () => {
  ann = await User.find(1);
});

async function collect(iterator) {
  const items = [];
  for await (const item of iterator) items.push(item);
  return items;
}

test('a relation is lazy, immutable and asks again each time', async () => {
  const base = Task.completed().order('id');
  expect(await context.statements(() => [base.where({ id: 1 }).limit(1).reorder({ id: 'desc' })])).toEqual([]);
  expect(idsOf(await base)).toEqual([1, 2, 5]);
  expect(await context.statements(() => Promise.all([base, base.finally(() => {})]))).toHaveLength(2);
  expect(await base.where(sql`nonsense(`).catch((error) => error.code)).toBe('STATEMENT_INVALID');
});

test("a relation does not follow later changes to its conditions' values", async () => {
  const ids = [1];
  const conditions = { id: ids };
  const relation = Task.where(conditions);
  ids.push(2);
  conditions.id = [3];
  expect(await relation.ids()).toEqual([1]);
});

describe.each([
  { source: 'a class', start: () => Task, ids: [1, 2, 3, 4, 5, 6], points: [3, 1, 5, 2, 1], outside: 7 },
  { source: 'a relation', start: () => Task.completed(), ids: [1, 2, 5], points: [3, 1, 2], outside: 3 },
  { source: 'a hasMany', start: () => ann.tasks, ids: [1, 2, 3], points: [3, 1], outside: 4 },
  { source: 'a habtm', start: () => ann.watched, ids: [1, 4, 5], points: [3, 5, 2], outside: 2 },
])('on $source', ({ start, ids, points, outside }) => {
  const last = ids.at(-1);

  test('find and findMany look among its rows', async () => {
    expect((await start().find(String(last))).id).toBe(last);
    expect(idsOf(await start().findMany([last, 1, '1']))).toEqual([last, 1]);
    expect(await start().findMany([])).toEqual([]);
    await expect(start().find(outside)).rejects.toThrow(RecordNotFound);
    await expect(start().findMany([1, outside])).rejects.toThrow(`There is no Task with id ${outside}`);
  });

  test('findBy and exists look among its rows', async () => {
    expect([(await start().findBy({ title: 'write' })).id, await start().findBy({ id: outside })]).toEqual([1, null]);
    expect([await start().exists(), await start().exists({ id: 1 })]).toEqual([true, true]);
    expect(await start().exists({ id: outside })).toBe(false);
  });

  test('first and last go by the key, or by the order', async () => {
    expect(idsOf([await start().first(), await start().last()])).toEqual([1, last]);
    expect([await start().first(2), await start().last(2)].map(idsOf)).toEqual([ids.slice(0, 2), ids.slice(-2)]);
    expect((await start().order({ id: 'desc' }).last()).id).toBe(1);
    expect((await start().order('id').limit(2).last()).id).toBe(ids[1]);
  });

  test('limit and offset slice every reader', async () => {
    const slice = start().offset(1).order('id');
    expect(await slice.ids()).toEqual(ids.slice(1));
    expect([await slice.count(), await slice.limit(1).sum('id')]).toEqual([ids.length - 1, ids[1]]);
    expect([await start().limit(0), await start().limit(0).exists(), await slice.offset(9).exists()]).toEqual([
      [],
      false,
      false,
    ]);
  });

  test('calculations skip nulls', async () => {
    const total = points.reduce((sum, each) => sum + each);
    expect([await start().count(), await start().count('points')]).toEqual([ids.length, points.length]);
    expect([await start().sum('points'), await start().average('points')]).toEqual([total, total / points.length]);
    expect(await start().minimum('points')).toBe(Math.min(...points));
    expect(await start().maximum('points')).toBe(Math.max(...points));
  });

  test('pluck and ids give values', async () => {
    expect((await start().ids()).toSorted((a, b) => a - b)).toEqual(ids);
    expect((await start().order('id').pluck('done', 'dueOn', 'labels'))[0]).toEqual([true, '2025-01-01', ['a', 1]]);
  });

  test('findEach and inBatches page by key', async () => {
    expect(idsOf(await collect(start().findEach({ batchSize: 2 })))).toEqual(ids);
    const batches = await collect(start().inBatches({ of: 2, order: 'desc' }));
    expect([batches[0].length, idsOf(batches.flat())]).toEqual([2, ids.toReversed()]);
  });

  test('toSQL and toKnex give the same rows, and explain a plan', async () => {
    const relation = start()
      .where(sql`title <> ${"?'"} and title <> '?'`)
      .order('id');
    const { sql: text, bindings } = relation.toSQL();
    const result = await context.db.knex.raw(text, bindings);
    expect(idsOf({ mysql: result[0], postgres: result.rows, sqlite: result }[dialect])).toEqual(ids);
    expect(idsOf(await relation.toKnex())).toEqual(ids);
    expect(await start().toKnex()).toHaveLength(ids.length);
    expect(await start().explain()).toContain('tasks');
  });

  test('lock reads the rows inside a transaction', async () => {
    const [statement] = await context.statements(() =>
      context.db.transaction(async () => expect(await start().lock().order('id').ids()).toEqual(ids)),
    );
    expect(/for update/.test(statement)).toBe(dialect !== 'sqlite');
  });
});

test('strictLoading forbids lazy loads, but not preloaded ones', async () => {
  for (const source of [Task, Task.completed(), ann.watched]) {
    await expect((await source.strictLoading().find(5)).owner).rejects.toThrow(StrictLoadingViolation);
    expect((await (await source.strictLoading().preload('owner').find(5)).owner).name).toBe('Bob');
  }
});

describe('order', () => {
  test.each([
    ['asc nulls first', [3, 2, 6, 5, 1, 4]],
    ['asc nulls last', [2, 6, 5, 1, 4, 3]],
    ['desc nulls first', [3, 4, 1, 5, 2, 6]],
    ['DESC NULLS LAST', [4, 1, 5, 2, 6, 3]],
  ])('%s sorts by the column too, and reverses for last', async (direction, ids) => {
    const relation = Task.order({ points: direction }).order('id');
    expect(await relation.ids()).toEqual(ids);
    expect(idsOf(await relation.last(2))).toEqual(ids.slice(-2));
  });

  test('takes joined columns and raw SQL, and reorder replaces it', async () => {
    const joined = Task.joins('owner').order({ owner: { name: 'desc' } }, 'id');
    expect(await joined.ids()).toEqual([4, 5, 1, 2, 3]);
    expect(await joined.reorder(sql`tasks.id % ${3}`, { id: 'desc' }).ids()).toEqual([3, 4, 1, 5, 2]);
  });
});

test('select puts what is not a column into extras, as withCount does', async () => {
  const task = await Task.joins('owner')
    .select('id', 'owner.name', sql`upper(title) as loud`)
    .find(1);
  expect([spread(task), task.extras]).toEqual([{ id: 1 }, { name: 'Ann', loud: 'WRITE' }]);
  const users = await User.withCount('tasks', (tasks) => tasks.completed())
    .withCount('watched')
    .order('id');
  expect(users.map(({ extras }) => [extras.tasksCount, extras.watchedCount])).toEqual([
    [2, 3],
    [1, 0],
    [0, 0],
  ]);
});

test('distinct applies to plucks and counts', async () => {
  expect(await Task.distinct().order('done').pluck('done')).toEqual([false, true]);
  expect(await Task.distinct().count('points')).toBe(4);
  expect([await User.joins('tasks').count(), await User.joins('tasks').distinct().count()]).toEqual([5, 2]);
});

test("calculations have the column's type, and are exact for decimals", async () => {
  expect([await ann.tasks.sum('cost'), await Task.sum('cost')]).toEqual(['0.30', '19.35']);
  expect(await ann.tasks.average('cost')).toMatch(/^0\.150*$/);
  expect([await Task.maximum('cost'), await Task.minimum('dueOn')]).toEqual(['10.00', '2024-12-31']);
  expect(await Task.maximum('done')).toBe(true);
  const none = Task.where({ id: 0 });
  expect([await none.sum('cost'), await none.average('points'), await none.maximum('id')]).toEqual([
    '0.00',
    null,
    null,
  ]);
  await expect(Task.sum('title')).rejects.toThrow(InvalidQuery);
});

test('groups give a Map', async () => {
  expect(await Task.group('ownerId').count()).toEqual(
    new Map([
      [1, 3],
      [2, 2],
      [null, 1],
    ]),
  );
  expect([...(await ann.tasks.group('ownerId', 'done').order('done').sum('cost'))]).toEqual([
    [[1, false], '0.00'],
    [[1, true], '0.30'],
  ]);
  const busy = Task.joins('owner')
    .group('owner.name')
    .having(sql`count(*) > ${2}`);
  expect(await busy.maximum('points')).toEqual(new Map([['Ann', 3]]));
  expect(await Task.group('ownerId').having({ ownerId: 2 }).pluck('ownerId')).toEqual([2]);
});

test('batches keep a limit, survive deletions, and refuse an order', async () => {
  expect(idsOf(await collect(Task.limit(3).findEach({ batchSize: 2 })))).toEqual([1, 2, 3]);
  await expect(collect(Task.order('title').findEach())).rejects.toThrow(InvalidQuery);
  await expect(collect(Task.findEach({ batchSize: 0 }))).rejects.toThrow(InvalidValue);
  await User.insertAll(['x', 'y', 'z'].map((name) => ({ name })));
  for await (const user of User.where({ name: ['x', 'y', 'z'] }).findEach({ batchSize: 1 })) await user.destroy();
  expect(await User.count()).toBe(3);
});
