import { Model, belongsTo, column, hasMany } from 'kinrecord';
import { expect, test } from 'vitest';
import { namesOf, useSchema } from './support/schema.js';

useSchema({
  projects: { name: 'string', tasks_count: 'integer default 0', lock_version: 'integer default 0' },
  tasks: { name: 'string', project_id: '-> projects', parent_id: '-> tasks' },
});

class Project extends Model {
  @column('integer') declare id;
  @column('string') declare name;
  @column('integer', { default: 0 }) declare tasksCount;
  @column('integer') declare lockVersion;
  @hasMany(() => Task, { dependent: 'destroy', nestedAttributes: { allowDestroy: true } }) declare tasks;
}

class Task extends Model {
  @column('integer') declare id;
  @column('string') declare name;
  @column('integer') declare projectId;
  @column('integer') declare parentId;
  @belongsTo(() => Project, { counterCache: true }) declare project;
  @hasMany(() => Task, { foreignKey: 'parentId', dependent: 'destroy' }) declare subtasks;
}

async function plan() {
  const project = await Project.create({ name: 'plan' });
  const [top, other] = [await project.tasks.create({ name: 'top' }), await project.tasks.create({ name: 'other' })];
  const sub = await project.tasks.create({ name: 'sub', parentId: top.id });
  await project.tasks;
  return { project, top, other, sub };
}

test.each([
  ['destroy', ({ project, top }) => project.tasks.destroy(top)],
  ['nested attributes', ({ project, top }) => project.update({ tasksAttributes: [{ id: top.id, _destroy: true }] })],
  ['setIds', ({ project, other, sub }) => project.tasks.setIds([other.id, sub.id])],
])("an owner follows a member that goes as another member's dependent, after %s", async (_, remove) => {
  const records = await plan();
  const { project, sub } = records;
  await remove(records);
  expect([project.tasksCount, namesOf(await project.tasks), sub.isDestroyed]).toEqual([1, ['other'], true]);
  await project.update({ name: 'not stale' });
  expect((await project.reload()).tasksCount).toBe(1);
});

test("a record's loaded parent counts the dependents that go with it", async () => {
  const { project, top } = await plan();
  await top.destroy();
  expect(project.tasksCount).toBe(1);
  await project.update({ name: 'not stale' });
});
