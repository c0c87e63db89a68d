import {
  Model,
  StrictLoadingViolation,
  belongsTo,
  column,
  connect,
  gt,
  preload,
  recursive,
  sql,
  validate,
} from 'kinrecord';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { fill, ids, measure } from './rows.js';
import { Project, Task, User, createTracker } from './tracker.js';

class StrictTask extends Model {
  static table = 'tasks';
  static strictLoadingByDefault = true;
  @column('integer') declare id: number;
  @column('integer') declare ownerId: number;
  @column('integer') declare projectId: number;
  @belongsTo(() => User) declare owner;
  @belongsTo(() => Project) declare project;

  @validate()
  async ownerManages() {
    if ((await this.owner).managerId !== null) this.errors.add('owner', 'invalid');
  }
}

const context = useDatabase();

beforeAll(async () => {
  await createTracker(context.db);
  await fill(context.db, {
    users: [
      { id: 1, manager_id: null },
      { id: 2, manager_id: 1 },
    ],
    projects: [{ id: 1 }],
    tasks: [1, 2, 3].map((id) => ({ id, owner_id: 1, project_id: 1, score: id, hidden: id === 3 })),
  });
});

const refused = (association) => expect(association.then()).rejects.toThrow(StrictLoadingViolation);

describe('strictLoading', () => {
  test('on a relation, a lazy load throws before any statement, naming the preload', async () => {
    const user = await User.strictLoading().find(1);
    const load = () => expect(user.owned.then()).rejects.toThrow(/User.owned was not preloaded.*\.preload\('owned'\)/);
    expect(await context.statements(load)).toEqual([]);
    await refused(user.bestOwned);
    await refused(user.starred);
  });

  test.each([
    ['a strict collection', () => User.strictLoading(), 'owned'],
    ['a strict parent', () => Task.strictLoading(), 'owner'],
    ['a parent whose key was not selected', () => Task.select('id'), 'owner'],
  ])('the error for %s leads to the line that awaited it', async (_, relation, name) => {
    const record = await relation().find(1);
    async function theCaller() {
      await record[name];
    }
    expect((await theCaller().catch((error) => error)).stack).toMatch(/theCaller .*strict-and-counts/);
  });

  test('what was preloaded, its inverse and a null key can be read', async () => {
    const user = await User.strictLoading().preload('owned').find(1);
    const [task] = await user.owned;
    expect(await task.owner).toBe(user);
    expect(await user.manager).toBeNull();
  });

  test.each([
    ['by name', () => User.strictLoading().preload('owned').find(1)],
    ['afterwards', async () => preload(await User.strictLoading().find(1), 'owned')],
    ['with strictLoading of their own', () => User.preload({ owned: (tasks) => tasks.strictLoading() }).find(1)],
  ])('records that are preloaded %s are strict too', async (_, load) => {
    await refused((await load()).owned.loaded[0].project);
  });

  test('it reaches nested and recursive preloads', async () => {
    const user = await User.preload({ owned: (tasks) => tasks.strictLoading().preload('project') }).find(1);
    await refused(user.owned.loaded[0].project.loaded.tasks);
    await refused((await User.strictLoading().preload({ manager: recursive() }).find(2)).manager.loaded.owned);
  });

  test('a filtered preload does not stand in for the collection', async () => {
    await refused(
      (
        await User.strictLoading()
          .preload({ owned: (tasks) => tasks.limit(1) })
          .find(1)
      ).owned,
    );
  });

  test('explicit queries are still allowed', async () => {
    const { owned } = await User.strictLoading().find(1);
    expect([await owned.count(), ids(await owned.order('id')), (await owned.reload()).length]).toEqual([2, [1, 2], 2]);
  });

  test('on a model, unless a relation turns it off', async () => {
    await refused((await StrictTask.find(1)).owner);
    expect((await (await StrictTask.strictLoading(false).find(1)).owner).id).toBe(1);
  });

  test('a validation may load lazily, and the record is strict again after it', async () => {
    const task = await StrictTask.find(1);
    expect(await task.isValid()).toBe(true);
    expect(await task.tryUpdate({ ownerId: 2 })).toBe(false);
    await refused(task.project);
  });

  test('on a connection, unless a relation turns it off', async () => {
    const db = await connect(context.url, { strictLoading: true });
    try {
      await refused((await db.run(() => Task.find(1))).owner);
      expect((await (await db.run(() => Task.strictLoading(false).find(1))).owner).id).toBe(1);
    } finally {
      await db.close();
    }
  });
});

describe('withCount', () => {
  test('counts in the same statement, with default scopes, and loads nothing', async () => {
    const { result, statements } = await measure(context.db, () =>
      User.order('id').withCount('owned').withCount('reports'),
    );
    expect(result.map(({ extras }) => extras)).toEqual([
      { ownedCount: 2, reportsCount: 1 },
      { ownedCount: 0, reportsCount: 0 },
    ]);
    expect([statements, result[0].owned.isLoaded]).toEqual([1, false]);
  });

  test('size() uses the count, but not one with conditions', async () => {
    const whole = await User.withCount('owned').find(1);
    expect(await measure(context.db, () => whole.owned.size())).toMatchObject({ result: 2, statements: 0 });
    const some = await User.withCount('owned', (tasks) => tasks.where({ score: gt(1) })).find(1);
    expect([some.extras.ownedCount, await some.owned.size()]).toEqual([1, 2]);
  });

  test('size() does not keep a count that a write has outdated', async () => {
    const user = await User.withCount('starred').find(2);
    await user.starred.push(await Project.find(1));
    expect(await user.starred.size()).toBe(1);
  });

  test('joins and limits on the relation do not change it', async () => {
    const users = await User.joins('owned').distinct().withCount('owned').limit(1);
    expect(users.map(({ extras }) => extras.ownedCount)).toEqual([2]);
    expect(await User.withCount('owned').count()).toBe(2);
  });

  test('owners can be ordered by a count through a grouped join', async () => {
    const byOwned = (direction) => User.leftJoins('owned').group('id').withCount('owned').order(direction);
    expect(ids(await byOwned(sql`count(tasks.id) desc`))).toEqual([1, 2]);
    expect(ids(await byOwned(sql`count(tasks.id) asc`))).toEqual([2, 1]);
  });

  test('it can leave the default scope out', async () => {
    expect((await User.withCount('owned', (tasks) => tasks.unscoped()).find(1)).extras.ownedCount).toBe(3);
  });
});
