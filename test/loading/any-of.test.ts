import { gt, sql } from 'kinrecord';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { fill, ids, measure, sorted } from './rows.js';
import { Project, Task, User, createTracker } from './tracker.js';

const context = useDatabase();

beforeAll(async () => {
  await createTracker(context.db);
  const task = (id, owner_id, assignee_id, score, project_id) => ({ id, owner_id, assignee_id, score, project_id });
  await fill(context.db, {
    users: [1, 2, 3, 4].map((id) => ({ id, score: 2, manager_id: id === 4 ? null : 4 })),
    projects: [{ id: 1 }, { id: 2 }],
    tasks: [task(1, 1, 1, 0, 1), task(2, 1, 2, 3, 1), task(3, 2, null, 1, 2), task(4, null, 1, 2, 2)],
  });
});

test('a row that matches by two keys appears once', async () => {
  expect(sorted(ids(await (await User.find(1)).tasks))).toEqual([1, 2, 4]);
});

test('a preload takes one statement, and a row with two owners is one object under both', async () => {
  const { result: users, statements } = await measure(context.db, () => User.order('id').preload('tasks'));
  expect(users.map((user) => sorted(ids(user.tasks.loaded)))).toEqual([[1, 2, 4], [2, 3], [], []]);
  expect(statements).toBe(2);
  const [asOwner, asAssignee] = users.map((user) => user.tasks.loaded.find(({ id }) => id === 2));
  expect(asOwner).toBe(asAssignee);
});

test('an inverse is set only for the key that points at the owner', async () => {
  const user = await User.find(2);
  const [assigned, owned] = await user.tasks.order('id');
  expect(owned.owner.loaded).toBe(user);
  expect(assigned.owner.isLoaded).toBe(false);
  expect((await assigned.owner).id).toBe(1);
});

test('a chained condition applies to both keys, and its OR escapes neither', async () => {
  const { tasks } = await User.find(1);
  expect(
    await tasks
      .where({ score: gt(1) })
      .order('id')
      .ids(),
  ).toEqual([2, 4]);
  expect(
    await tasks
      .where({ score: 0 })
      .or(Task.where({ score: 1 }))
      .ids(),
  ).toEqual([1]);
  expect(await tasks.where(sql`score = 0 or score = 1`).ids()).toEqual([1]);
  expect(await tasks.modify((query) => query.where('score', 0).orWhere('score', 1)).ids()).toEqual([1]);
});

test('calculations and finders see each row once', async () => {
  const { tasks } = await User.find(1);
  expect([await tasks.count(), await tasks.size(), await tasks.sum('score')]).toEqual([3, 3, 5]);
  expect([(await tasks.first()).id, (await tasks.last()).id, (await tasks.find(4)).id]).toEqual([1, 4, 4]);
  expect([await tasks.includes(await Task.find(4)), await tasks.includes(await Task.find(3))]).toEqual([true, false]);
});

test('a join gives one row for each owner and member', async () => {
  const counts = await User.joins('tasks').group('id').count();
  expect(Object.fromEntries(counts)).toEqual({ 1: 3, 2: 2 });
});

test('a left join gives a row of nulls only to an owner with no member', async () => {
  await context.db.knex('tasks').update({ type: 'Bug' }).whereIn('id', [1, 4]);
  const rows = await User.leftJoins('seriousBugs').order('id').pluck('id', 'seriousBugs.id');
  expect(rows).toEqual([
    [1, 4],
    [2, null],
    [3, null],
    [4, null],
  ]);
});

test('joins nest beyond it, and two uses of it do not collide', async () => {
  const projects = Project.joins({ tasks: { owner: { tasks: { owner: 'tasks' } } } });
  expect(await projects.distinct().order('id').ids()).toEqual([1, 2]);
  const rows = await User.where({ id: [2, 3] })
    .leftJoins({ tasks: 'project' })
    .order('id', 'tasks.id')
    .pluck('id', 'tasks.project.id');
  expect(rows).toEqual([
    [2, 1],
    [2, 2],
    [3, null],
  ]);
});

test('raw SQL may name a column without its table', async () => {
  const users = await User.order('id').preload({
    tasks: (tasks) =>
      tasks
        .where(sql`score > 0`)
        .order(sql`score desc`)
        .limit(1),
  });
  expect(users.map((user) => ids(user.tasks.loaded))).toEqual([[2], [2], [], []]);
});

test('whereHas and whereMissing test both keys', async () => {
  expect(
    await User.whereHas('tasks', (tasks) => tasks.where({ score: 3 }))
      .order('id')
      .ids(),
  ).toEqual([1, 2]);
  expect(await User.whereMissing('tasks').order('id').ids()).toEqual([3, 4]);
  expect(await User.where({ tasks: await Task.find(4) }).ids()).toEqual([1]);
});

test('it serves as the through and as the source of another association', async () => {
  const { result: users, statements } = await measure(context.db, () =>
    User.order('id').preload('projects', 'teamTasks'),
  );
  expect(sorted(ids(users[0].projects.loaded))).toEqual([1, 1, 2]);
  expect(sorted(ids(users[3].teamTasks.loaded))).toEqual([1, 2, 2, 3, 4]);
  expect(statements).toBe(3);
});

test('as a subquery it keeps its owner', async () => {
  const user = await User.find(2);
  expect(
    await Task.where({ id: user.tasks.select('id') })
      .order('id')
      .ids(),
  ).toEqual([2, 3]);
});
