import { InvalidQuery, NotLoaded, gt, preload } from 'kinrecord';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { fill, ids, measure, range, sorted } from './rows.js';
import { Task, User, createTracker } from './tracker.js';

const context = useDatabase();
const users = () => User.order('id');
const loaded = async (name, refine?) =>
  (await users().preload(refine ? { [name]: refine } : name)).map((user) => ids(user[name].loaded));

beforeAll(() => createTracker(context.db));

// User 1 owns tasks 1 to 5, user 2 owns 6 to 8, and user 3 none. A task's score is its id, but for the last.
beforeEach(() =>
  fill(context.db, {
    users: [
      { id: 1, score: 3 },
      { id: 2, score: 3 },
      { id: 3, score: 0 },
    ],
    projects: [],
    tasks: range(8).map((id) => ({ id, owner_id: id <= 5 ? 1 : 2, score: id % 8 })),
  }),
);

/** How many rows each statement of the work returns. */
async function rowCounts(work) {
  const counts = [];
  const note = (rows) => counts.push(rows.length);
  context.db.knex.on('query-response', note);
  await work();
  context.db.knex.removeListener('query-response', note);
  return counts;
}

describe('limit and offset', () => {
  test.each([
    ['a limit', (tasks) => tasks.order({ id: 'desc' }).limit(2), [[5, 4], [8, 7], []]],
    ['an offset', (tasks) => tasks.order('id').offset(3), [[4, 5], [], []]],
    ['both', (tasks) => tasks.order('id').offset(2).limit(2), [[3, 4], [8], []]],
    ['a limit without an order', (tasks) => tasks.limit(1), [[1], [6], []]],
    ['a limit of none', (tasks) => tasks.limit(0), [[], [], []]],
    ['a limit after a condition', (tasks) => tasks.where({ score: gt(2) }).limit(1), [[3], [6], []]],
    ['a limit with some columns', (tasks) => tasks.select('id').order('score').limit(1), [[1], [8], []]],
    [
      'a limit ordered by a join',
      (tasks) => tasks.joins('owner').order('owner.score', { id: 'desc' }).limit(1),
      [[5], [8], []],
    ],
  ])('%s in a preload applies to each owner', async (_, refine, expected) => {
    expect(await loaded('owned', refine)).toEqual(expected);
  });

  test('a limit counts distinct values', async () => {
    await Task.where({ id: 2 }).updateAll({ score: 1 });
    const found = await users().preload({ owned: (tasks) => tasks.select('score').distinct().limit(2) });
    expect(found.map((user) => user.owned.loaded.map(({ score }) => score))).toEqual([[1, 3], [0, 6], []]);
  });

  test('the database returns only the rows that are kept', async () => {
    expect(await rowCounts(() => loaded('topOwned'))).toEqual([3, 4]);
    expect(await rowCounts(() => users().preload('bestOwned'))).toEqual([3, 2]);
    expect(await rowCounts(async () => Promise.all((await users()).map((user) => user.bestOwned)))).toEqual([3, 2]);
  });

  test('counts and preloads nest under a limit', async () => {
    const [user] = await users().preload({ topOwned: (tasks) => tasks.withCount('notes').preload('project') });
    expect(user.topOwned.loaded.map((task) => [task.id, task.extras, task.project.loaded])).toEqual([
      [5, { notesCount: 0 }, null],
      [4, { notesCount: 0 }, null],
    ]);
  });

  test("finders and calculations stay within a scope's limit", async () => {
    const { topOwned } = await User.find(1);
    expect([await topOwned.count(), await topOwned.sum('score'), await topOwned.ids()]).toEqual([2, 9, [5, 4]]);
    expect([(await topOwned.last()).id, await topOwned.includes(await Task.find(1))]).toEqual([4, false]);
    await expect(topOwned.find(1)).rejects.toThrow(/no Task with id 1 in User.topOwned/);
  });

  test('a limit on the relation counts owners', async () => {
    const page = await users().whereHas('owned').preload('owned').limit(2);
    expect(page.map((user) => [user.id, user.owned.loaded.length])).toEqual([
      [1, 5],
      [2, 3],
    ]);
  });
});

describe('an ordered hasOne', () => {
  const bestScores = (score) => users().whereHas('bestOwned', (task) => task.where({ score }));

  test('whereHas tests that row alone, in one statement', async () => {
    const { result, statements } = await measure(context.db, () => bestScores([4, 7]));
    expect([ids(result), statements]).toEqual([[2], 1]);
  });

  test('a join tests that row alone', async () => {
    expect(
      await users()
        .joins('bestOwned')
        .where({ bestOwned: { score: [4, 7] } })
        .ids(),
    ).toEqual([2]);
  });

  test('a filtered preload picks the first row that passes, as chaining does', async () => {
    const found = await users().preload({ bestOwned: (task) => task.where({ score: [4, 7] }) });
    expect(found.map((user) => user.bestOwned.loaded?.id ?? null)).toEqual([4, 7, null]);
    expect((await found[0].bestOwned).id).toBe(5);
  });

  test('a preload in another order is not taken for the association', async () => {
    const user = await User.preload({
      bestOwned: (task) => task.reorder('score'),
      topOwned: (tasks) => tasks.reorder('id'),
    }).find(1);
    expect([user.bestOwned.loaded.id, ids(user.topOwned.loaded)]).toEqual([1, [1, 2]]);
    expect([(await user.bestOwned).id, ids(await user.topOwned)]).toEqual([5, [5, 4]]);
  });
});

describe.each([
  ['filtered', (tasks) => tasks.where({ id: 2 })],
  ['limited', (tasks) => tasks.offset(1).limit(1)],
])('a %s preload is not taken for the whole collection', (_, refine) => {
  const partial = () => User.preload({ owned: refine }).find(1);
  const stored = () => Task.where({ ownerId: 1 }).order('id').ids();

  test('by a reader', async () => {
    const user = await partial();
    const [kept] = user.owned.loaded;
    expect([await user.owned.size(), sorted(await user.owned.ids())]).toEqual([5, range(5)]);
    expect(() => user.ownedIds).toThrow(NotLoaded);
    expect(await user.owned).toHaveLength(5);
    expect(await user.owned).toContain(kept);
  });

  test('by a later preload', async () => {
    expect((await preload(await partial(), 'owned')).owned.loaded).toHaveLength(5);
  });

  test('by a save', async () => {
    await (await partial()).update({ score: 1 });
    expect(await stored()).toEqual(range(5));
  });

  test('by setIds', async () => {
    await (await partial()).owned.setIds([2, 3]);
    expect(await stored()).toEqual([2, 3]);
  });
});

describe('a scope that reads its owner', () => {
  test('is preloaded with one statement for each query that it gives', async () => {
    const { result, statements } = await measure(context.db, () => loaded('stretching'));
    expect([result.map(sorted), statements]).toEqual([[[4, 5], [6, 7], []], 3]);
  });

  test('sees unsaved changes of the owner', async () => {
    const user = await User.find(1);
    user.score = 4;
    expect(await user.stretching.ids()).toEqual([5]);
  });

  test.each([
    ['joined', () => User.joins('stretching')],
    ['joined as a through', () => User.leftJoins('stretchingProjects')],
    ['used in whereHas', () => User.whereHas('stretching')],
    ['counted', () => User.withCount('stretching')],
  ])('cannot be %s', async (_, relation) => {
    const error = await relation().catch((thrown) => thrown);
    expect(error).toBeInstanceOf(InvalidQuery);
    expect(error.message).toMatch(/User.stretching reads its owner.*Await or preload/);
  });
});

test.runIf(dialect === 'mysql').each([
  [
    'a joined anyOf',
    () =>
      users()
        .lock('share')
        .joins('tasks')
        .where({ tasks: { id: 9 } }),
  ],
  ['a limited through', async () => (await User.find(3)).topTaskProjects.lock('share')],
  ['anyOf as a source', async () => (await User.find(2)).teamTasks.lock('share')],
  ['a limited source', async () => (await User.find(2)).teamTopOwned.lock('share')],
])('a locking read of %s sees rows newer than its snapshot', async (_, read) => {
  const { knex } = context.db;
  await context.db.transaction(async () => {
    await Task.count();
    await knex('users').where({ id: 3 }).update({ manager_id: 2 });
    await knex('projects').insert({ id: 1 });
    await knex('tasks').insert({ id: 9, owner_id: 3, project_id: 1 });
    expect(await read()).toHaveLength(1);
  });
});
