import { InvalidQuery, InvalidValue, gt } from 'kinrecord';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { fill, ids, range } from './rows.js';
import { Project, Task, User, createTracker } from './tracker.js';

const context = useDatabase();

beforeAll(() => createTracker(context.db));
beforeEach(() =>
  fill(context.db, {
    users: [{ id: 1, manager_id: 1 }],
    projects: [{ id: 1 }, { id: 2 }],
    tasks: range(7).map((id) => ({ id, score: id % 4, owner_id: 1, project_id: id < 5 ? 1 : 2 })),
  }),
);

async function batches(relation, options = {}) {
  const pages = [];
  for await (const batch of relation.inBatches({ batchSize: 3, ...options })) pages.push(ids(batch));
  return pages;
}

test('pages go by key, without offsets, and a short page is the last', async () => {
  let pages;
  const statements = await context.statements(async () => (pages = await batches(Task)));
  expect(pages).toEqual([[1, 2, 3], [4, 5, 6], [7]]);
  expect(statements.map((sql) => /offset/.test(sql))).toEqual([false, false, false]);
});

test.each([
  ['backwards', () => Task.all(), { order: 'desc' }, [[7, 6, 5], [4, 3, 2], [1]]],
  ['with a condition', () => Task.where({ score: gt(1) }), {}, [[2, 3, 6], [7]]],
  ['with a limit', () => Task.limit(4), {}, [[1, 2, 3], [4]]],
  ['with an offset and a limit', () => Task.offset(2).limit(4), {}, [[3, 4, 5], [6]]],
  ['of nothing', () => Task.none(), {}, []],
])('%s', async (_, relation, options, expected) => {
  expect(await batches(relation(), options)).toEqual(expected);
});

test("a collection stays within its owner and its scope's limit", async () => {
  const user = await User.find(1);
  expect(await batches(user.tasks)).toEqual([[1, 2, 3], [4, 5, 6], [7]]);
  expect(await batches(user.topOwned, { batchSize: 1 })).toEqual([[3], [7]]);
  expect(await batches(user.lesserOwned)).toEqual([
    [1, 2, 4],
    [5, 6, 7],
  ]);
  expect(await batches(user.distinctProjects, { batchSize: 1 })).toEqual([[1], [2]]);
});

test('rows may be deleted on the way, and each page is preloaded', async () => {
  const seen = [];
  for await (const task of Task.preload('project').findEach({ batchSize: 2 })) {
    seen.push([task.id, task.project.loaded.id]);
    await task.delete();
  }
  expect(seen).toEqual(range(7).map((id) => [id, id < 5 ? 1 : 2]));
});

test('leaving the loop fetches no more', async () => {
  const statements = await context.statements(async () => {
    for await (const task of Task.findEach({ batchSize: 2 })) if (task.id === 2) break;
  });
  expect(statements).toHaveLength(1);
});

test('an order or a size of zero is refused', async () => {
  await expect(batches(Task.order('score'))).rejects.toThrow(InvalidQuery);
  await expect(batches(Task, { batchSize: 0 })).rejects.toThrow(InvalidValue);
});

test.each([1, 2, 3, 100])('a record that a join repeats comes once, in batches of %i', async (batchSize) => {
  expect((await batches(Project.joins('tasks'), { batchSize })).flat()).toEqual([1, 2]);
});

test('rows that differ in what a select takes from the join are all kept within a page', async () => {
  expect(await batches(Project.joins('tasks').select('id', 'tasks.score'), { batchSize: 10 })).toEqual([
    [1, 1, 1, 1, 2, 2, 2],
  ]);
});
