import { InvalidValue, sql } from 'kinrecord';
import { beforeAll, expect, test } from 'vitest';
import { Task, User, useOffice } from './office.js';

// Calls that Rails or another ORM would take. Each is refused with the way to say it here.

useOffice();
let ann: User;
beforeAll(async () => {
  ann = await User.find(1);
});

const open = { done: false };
const same = (relation) => relation;

test.each([
  ['find', [1, 2]],
  ['findMany', [[1], [2]]],
  ['findBy', [{ id: 1 }, open]],
  ['exists', [{ id: 1 }, open]],
  ['count', ['id', open]],
  ['sum', ['points', open]],
  ['average', ['points', open]],
  ['minimum', ['points', open]],
  ['maximum', ['points', open]],
  ['ids', [open]],
  ['having', [sql`count(*) > 1`, open]],
  ['unscoped', [same]],
  ['whereHas', ['owner', same, '>', 1]],
  ['whereMissing', ['owner', same, open]],
  ['withCount', ['owner', same, 'owner']],
])('%s() refuses an argument that it would ignore', async (method, given) => {
  for (const source of [Task, Task.all(), ann.tasks]) {
    const error = await (async () => source[method](...given))().catch(same);
    expect(error).toBeInstanceOf(InvalidValue);
    expect(error.message).toContain(`${method}() takes`);
  }
});

test('writers refuse options that they would ignore', async () => {
  const task = await Task.find(1);
  const options = { validate: false };
  for (const method of ['update', 'tryUpdate'])
    await expect(task[method]({ title: 'hit' }, options)).rejects.toThrow(`${method}() takes one argument`);
  for (const method of ['destroy', 'tryDestroy', 'delete', 'isValid'])
    await expect(task[method](options)).rejects.toThrow(`${method}() takes no arguments`);
  for (const source of [Task, ann.tasks, task.owner])
    await expect(source.create({}, options)).rejects.toThrow('create() takes one argument');
  await expect(task.reload({ lock: true })).rejects.toThrow('use lock()');
  expect([await Task.count(), await Task.exists({ title: 'hit' })]).toEqual([6, false]);
});

test('size() refuses conditions', async () => {
  await expect(ann.tasks.size(open)).rejects.toThrow(/size\(\) takes no arguments.*where/);
});

test('several ids lead to findMany', async () => {
  await expect(Task.find(1, 2)).rejects.toThrow('findMany');
  await expect(Task.find([1, 2])).rejects.toThrow('findMany');
});

test('an id in place of conditions leads to its column', async () => {
  await expect(Task.exists(1)).rejects.toThrow(/Task.exists\(\) takes conditions.*\{ id \}/);
});

test('a direction or a path in a string leads to the object', () => {
  expect(() => Task.order('title DESC')).toThrow(/'title DESC'.*order\(\{ name: 'desc' \}\)/);
  expect(() => User.preload('tasks.owner')).toThrow(/'tasks.owner'.*Nest names in an object/);
});

test('a forgotten await is named', async () => {
  const task = await Task.find(1);
  expect(() => Task.where({ owner: task.owner })).toThrow(/Task.owner.*not awaited/);
  expect(() => task.assign({ owner: task.owner })).toThrow(/Task.owner.*not awaited/);
  await expect(ann.tasks.push(Task.where({ id: 4 }))).rejects.toThrow(/User.tasks.*not awaited/);
});
