import { Model, belongsTo, column, habtm, hasMany, hasManyThrough } from 'kinrecord';
import { expect, test } from 'vitest';
import { createNamed, namesOf, useSchema } from './support/schema.js';

const context = useSchema({
  tasks: { name: 'string', user_id: 'integer' },
  blocks: { task_id: '-> tasks not null', blocker_id: '-> tasks not null' },
  relations: { id: false, from_id: '-> tasks not null', to_id: '-> tasks not null' },
});

class Task extends Model {
  @column('integer') declare id;
  @column('string') declare name;
  @column('integer') declare userId;
  @hasMany(() => Block, { dependent: 'destroy' }) declare blocks;
  @hasMany(() => Block, { foreignKey: 'blockerId', dependent: 'destroy' }) declare holds;
  @hasManyThrough(() => Task, {
    through: 'blocks',
    source: 'blocker',
    unique: true,
    defaults: ({ userId }: any) => ({ userId }),
  })
  declare blockedBy;
  @hasManyThrough(() => Task, { through: 'holds', source: 'task', unique: true }) declare blocking;
  @habtm(() => Task, { joinTable: 'relations', foreignKey: 'from_id', associationForeignKey: 'to_id' }) declare related;
  @habtm(() => Task, { joinTable: 'relations', foreignKey: 'to_id', associationForeignKey: 'from_id' })
  declare relating;
}

class Block extends Model {
  @column('integer') declare id;
  @column('integer') declare taskId;
  @column('integer') declare blockerId;
  @belongsTo(() => Task) declare task;
  @belongsTo(() => Task) declare blocker;
}

test("a task that is created through blockedBy inherits its owner's user", async () => {
  const task = await Task.create({ name: 'ship', userId: 7 });
  const blocker = await task.blockedBy.create({ name: 'test' });
  expect(await context.column('tasks', 'user_id')).toEqual([7, 7]);
  expect(await context.rows('blocks')).toMatchObject([{ task_id: task.id, blocker_id: blocker.id }]);
});

test.each([
  ['blockedBy', 'blocks', 'task_id', 'blocker_id'],
  ['related', 'relations', 'from_id', 'to_id'],
])('new records are linked by %s to each other and to themselves', async (name, table, from, to) => {
  const [a, b] = ['a', 'b'].map((text) => Task.new({ name: text }));
  await a[name].push(a, b);
  await b[name].push(a);
  await a.save();
  const pairs = (await context.rows(table, from, to)).map((row) =>
    [row[from], row[to]].map((id) => (id === a.id ? 'a' : 'b')).join(''),
  );
  expect(pairs.toSorted((x, y) => x.localeCompare(y))).toEqual(['aa', 'ab', 'ba']);
  expect(await context.writes(() => Promise.all([a.save(), b.save()]))).toEqual([]);
});

test.each([
  ['blockedBy', 'blocking', 'blocks'],
  ['related', 'relating', 'relations'],
])('a destroy removes the links of %s in both directions, and no other task', async (name, reverse, table) => {
  const [a, b, c] = await createNamed(Task, 'a', 'b', 'c');
  await a[name].push(b, c);
  await b[name].push(b, c);
  await b[reverse].push(a);
  await b.destroy();
  expect([namesOf(await a[name].reload()), await context.count(table), await context.count('tasks')]).toEqual([
    ['c'],
    1,
    2,
  ]);
});
