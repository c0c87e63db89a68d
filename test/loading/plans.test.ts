import { lte } from 'kinrecord';
import { beforeAll, expect, test } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { numbers } from './rows.js';
import { Task, User, createTracker } from './tracker.js';

const context = useDatabase();

beforeAll(async () => {
  const { knex } = context.db;
  await createTracker(context.db);
  await knex.raw(`insert into users (id, manager_id) select n, n - 1 from ${numbers(10_000)}`);
  await knex.raw(`insert into projects (id) select n from ${numbers(1000)}`);
  await knex.raw(
    `insert into tasks (id, score, owner_id, assignee_id, project_id)
     select n, n % 4, n % 10000, n % 9973, n % 1000 from ${numbers(100_000)}`,
  );
  await knex.raw(dialect === 'mysql' ? 'analyze table users, projects, tasks' : 'analyze');
});

/** The steps of a plan that read all of `tasks`, or all of one of its indexes. */
const SCANS = {
  async mysql(knex, sql, bindings) {
    const [steps] = await knex.raw(`explain ${sql}`, bindings);
    return steps.filter(({ table, type }) => /tasks/i.test(table) && (type === 'ALL' || type === 'index'));
  },
  async postgres(knex, sql, bindings) {
    const { rows } = await knex.raw(`explain (format json) ${sql.replaceAll(/\$\d+/g, '?')}`, bindings);
    const stepsOf = (step) => [step, ...(step.Plans ?? []).flatMap(stepsOf)];
    return stepsOf(rows[0]['QUERY PLAN'][0].Plan).filter(
      (step) => step['Relation Name'] === 'tasks' && !step['Index Cond'] && !step['Recheck Cond'],
    );
  },
  async sqlite(knex, sql, bindings) {
    const steps = await knex.raw(`explain query plan ${sql}`, bindings);
    return steps.filter(({ detail }) => /^SCAN \w*tasks|^SEARCH \w*tasks.* AUTOMATIC/i.test(detail));
  },
};

async function scansOf(work) {
  let last;
  const stop = context.db.onQuery((statement) => (last = statement));
  await work();
  stop();
  return await SCANS[dialect](context.db.knex, last.sql, last.bindings);
}

const few = () => User.where({ id: lte(20) });

test('a condition that no index serves shows as a scan', async () => {
  expect(await scansOf(() => Task.where({ score: 9 }))).toHaveLength(1);
});

test.each([
  ['awaited', async () => (await User.find(5)).tasks],
  ['chained', async () => (await User.find(5)).tasks.order({ score: 'desc' }).limit(3)],
  ['preloaded', () => few().preload('tasks')],
  ['preloaded with a limit', () => few().preload('topTasks')],
  ['joined', () => few().joins('tasks')],
  ['left joined', () => few().leftJoins('tasks')],
  ['in whereHas', () => few().whereHas('tasks')],
  ['in whereMissing', () => few().whereMissing('tasks')],
  ['in withCount', () => few().withCount('tasks')],
  ['as a through', () => few().preload('projects')],
  ['as a through, counted distinctly', () => few().withCount('distinctProjects')],
  ['as a distinct through, in whereHas', () => few().whereHas('distinctProjects', (all) => all.where({ score: 0 }))],
  ['with a limit, in withCount', () => few().withCount('topTasks')],
  ['with a limit, in whereHas', () => few().whereHas('topTasks')],
  ['with a limit, as a source', () => few().preload('teamTopTasks')],
  ['as a source', () => few().preload('teamTasks')],
  ['as a hasOne, preloaded', () => few().preload('bestTask')],
  ['as a hasOne, joined', () => few().joins('bestTask')],
  ['as a hasOne, left joined', () => few().leftJoins('bestTask').pluck('bestTask.score')],
  ['as a hasOne, in whereHas', () => few().whereHas('bestTask', (task) => task.where({ score: 1 }))],
  ['as a hasOne, as a source', () => few().preload('teamBestTasks')],
])('anyOf uses indexes on 100,000 rows: %s', async (_, work) => {
  expect(await scansOf(work)).toEqual([]);
});

test.each([
  ['a preload', () => few().preload('topOwned')],
  ['the source of a through association', () => few().preload('teamTopOwned')],
  ['whereHas on a hasOne', () => few().whereHas('bestOwned', (task) => task.where({ score: 1 }))],
])("a limit in %s looks only at its owners' rows", async (_, work) => {
  expect(await scansOf(work)).toEqual([]);
});
