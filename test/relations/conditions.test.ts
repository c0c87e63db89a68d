import { AssociationTypeMismatch, InvalidQuery } from 'kinrecord';
import { between, contains, gt, gte, like, lt, lte, not, sql, startsWith } from 'kinrecord';
import { beforeAll, describe, expect, test } from 'vitest';
import { Task, User, sortedIds, useOffice } from './office.js';

const context = useOffice();
let ann: User;
let bob: User;
beforeAll(async () => {
  [ann, bob] = await User.findMany([1, 2]);
});

const CONDITIONS: Record<string, [() => object, number[]]> = {
  'a value': [() => ({ done: true }), [1, 2, 5]],
  'several columns': [() => ({ done: false, points: 1 }), [6]],
  null: [() => ({ points: null }), [3]],
  'a list': [() => ({ points: [1, 5] }), [2, 4, 6]],
  'a list with null': [() => ({ points: [5, null] }), [3, 4]],
  'an empty list': [() => ({ points: [] }), []],
  'a list too long for placeholders': [() => ({ id: Array.from({ length: 70_000 }, (_, n) => n + 5) }), [5, 6]],
  'a decimal, however it is padded': [() => ({ cost: ['0.1', 10] }), [1, 4]],
  gt: [() => ({ points: gt(3) }), [4]],
  gte: [() => ({ cost: gte('9.05') }), [4, 5]],
  lt: [() => ({ dueOn: lt('2025-01-01') }), [6]],
  lte: [() => ({ points: lte(2) }), [2, 5, 6]],
  'a bound between the values of a decimal': [() => ({ cost: gt('0.155') }), [2, 4, 5]],
  between: [() => ({ dueOn: between('2025-01-01', '2025-02-01') }), [1, 2]],
  'not a value': [() => ({ points: not(1) }), [1, 4, 5]],
  'not null': [() => ({ cost: not(null) }), [1, 2, 4, 5]],
  'not a list': [() => ({ points: not([1, 2, null]) }), [1, 4]],
  'not an empty list': [() => ({ points: not([]) }), [1, 2, 3, 4, 5, 6]],
  'not an operator': [() => ({ points: not(between(2, 3)) }), [2, 4, 6]],
  like: [() => ({ title: like('a_b') }), [4, 5]],
  'like with an escape': [() => ({ title: like('a\\_b') }), [4]],
  'startsWith a percent sign': [() => ({ title: startsWith('100%') }), [2]],
  'startsWith an underscore': [() => ({ title: startsWith('a_') }), [4]],
  'startsWith a backslash': [() => ({ title: startsWith('a\\') }), [6]],
  'contains a string': [() => ({ labels: contains('a') }), [1, 6]],
  'contains a number': [() => ({ labels: contains(1) }), [1]],
  'a record': [() => ({ owner: bob }), [4, 5]],
  'records and null': [() => ({ owner: [bob, null] }), [4, 5, 6]],
  'not a record': [() => ({ owner: not(ann) }), [4, 5]],
  'a new record': [() => ({ owner: User.new() }), []],
  'a relation for an association': [() => ({ owner: User.where({ name: 'Bob' }) }), [4, 5]],
  'a relation for a column': [() => ({ points: User.select('id').where({ name: ['Bob', 'Cy'] }) }), [1, 5]],
  'a limited relation': [() => ({ id: Task.order({ points: 'desc nulls last' }).limit(2) }), [1, 4]],
  'a collection': [() => ({ id: bob.tasks }), [4, 5]],
  'not a relation': [() => ({ id: not(Task.completed()) }), [3, 4, 6]],
  'raw SQL with an OR': [() => sql`points = ${5} or title in (${['write', 'a\\b?']})`, [1, 4, 6]],
  'raw SQL with a question mark of its own': [() => sql`title like '%?' and points = ${1}`, [6]],
  'raw SQL as a value': [() => ({ points: gt(sql`id + ${0}`) }), [1, 4]],
};

describe.each([
  { source: 'a class', start: () => Task, within: [1, 2, 3, 4, 5, 6] },
  { source: 'a relation', start: () => Task.completed(), within: [1, 2, 5] },
  { source: 'a hasMany', start: () => ann.tasks, within: [1, 2, 3] },
  { source: 'a habtm', start: () => ann.watched, within: [1, 4, 5] },
])('on $source', ({ start, within }) => {
  test.each(Object.entries(CONDITIONS))('where takes %s', async (_, [conditions, matches]) => {
    const expected = matches.filter((id) => within.includes(id));
    expect(await sortedIds(start().where(conditions()))).toEqual(expected);
    expect(await start().where(conditions()).count()).toBe(expected.length);
  });
});

test('conditions on one column add up', async () => {
  expect(await sortedIds(Task.where({ points: gt(1) }).where({ points: lt(5) }))).toEqual([1, 5]);
  expect(await bob.tasks.where({ ownerId: 1 })).toEqual([]);
});

test('whereNot leaves out the rows that meet all its conditions', async () => {
  expect(await sortedIds(Task.whereNot({ done: true, ownerId: 1 }))).toEqual([3, 4, 5, 6]);
  expect(await sortedIds(Task.whereNot(sql`id < 3 or id > 4`))).toEqual([3, 4]);
});

test('or takes both sides, and what follows applies to both', async () => {
  const either = Task.where({ points: 5 }).or(Task.where({ points: 1 }));
  expect(await sortedIds(either.where({ done: false }))).toEqual([4, 6]);
  expect(await sortedIds(Task.none().or(Task.completed()))).toEqual([1, 2, 5]);
  expect(() => either.or(Task.limit(1))).toThrow(InvalidQuery);
  expect(() => either.or(User.all())).toThrow(/Task.*User|User.*Task/);
});

test("or and modify stay within a collection's owner", async () => {
  expect(await sortedIds(ann.tasks.where({ points: 3 }).or(Task.where({ points: 1 })))).toEqual([1, 2]);
  const modified = ann.tasks.modify((builder) => builder.where('points', 3).orWhere('points', 1));
  expect(await sortedIds(modified)).toEqual([1, 2]);
});

test("a joined association's conditions nest under its name, or are merged", async () => {
  expect(await sortedIds(Task.joins('owner').where({ owner: { name: 'Bob' } }))).toEqual([4, 5]);
  expect(await sortedIds(User.joins('tasks').merge(Task.completed()))).toEqual([1, 1, 2]);
  expect(await sortedIds(User.joins('tasks').merge(Task.completed()).distinct())).toEqual([1, 2]);
  expect(await sortedIds(User.leftJoins('tasks').where({ tasks: { id: null } }))).toEqual([3]);
  const watchers = User.joins({ watched: 'owner' }).where({ watched: { owner: { name: 'Bob' } } });
  expect(await sortedIds(watchers)).toEqual([1, 1]);
  await expect(async () => await Task.where({ owner: { name: 'Bob' } })).rejects.toThrow(/joins/);
});

test('whereHas and whereMissing give each row once', async () => {
  expect(await sortedIds(User.whereHas('tasks'))).toEqual([1, 2]);
  expect(await sortedIds(User.whereHas('tasks', (tasks) => tasks.worth(4)))).toEqual([2]);
  expect(await sortedIds(User.whereMissing('tasks', (tasks) => tasks.worth(4)))).toEqual([1, 3]);
  expect(await sortedIds(Task.whereMissing('owner'))).toEqual([6]);
  expect(await sortedIds(ann.watched.whereHas('owner', (users) => users.where({ name: 'Bob' })))).toEqual([4, 5]);
});

test('a record of another model is refused', () => {
  expect(() => Task.where({ owner: Task.new() })).toThrow(AssociationTypeMismatch);
});

test('none runs nothing, whatever follows it', async () => {
  const none = ann.tasks.none().completed();
  const statements = await context.statements(async () => {
    expect([await none, await none.ids(), await none.count(), await none.sum('points')]).toEqual([[], [], 0, 0]);
    expect([await none.exists(), await none.first(), await none.deleteAll()]).toEqual([false, null, 0]);
  });
  expect(statements).toEqual([]);
});
