// How do I get a user's tasks as owner or assignee in one association, and filter, preload and join it?
import { belongsTo, column, hasMany } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { Base, counting, foreignKey, withTables } from './support.js';
import type { Tables } from './support.js';

class User extends Base {
  @column('string') declare name: string;

  @hasMany(() => Task, { foreignKey: { anyOf: ['ownerId', 'assigneeId'] } }) declare tasks: HasMany<typeof Task>;
}

class Task extends Base {
  @column('string') declare title: string;
  @column('boolean', { default: false }) declare done: boolean;
  @column('integer') declare ownerId: number;
  @column('integer') declare assigneeId: number | null;

  @belongsTo(() => User) declare owner: BelongsTo<typeof User>;
  @belongsTo(() => User, { optional: true }) declare assignee: BelongsTo<typeof User, null>;

  static open() {
    return this.where({ done: false });
  }
}

const tables: Tables = {
  users(table) {
    table.increments();
    table.string('name');
  },
  tasks(table) {
    table.increments();
    table.string('title');
    table.boolean('done');
    foreignKey(table, 'owner_id', 'users');
    foreignKey(table, 'assignee_id', 'users');
  },
};

await withTables(tables, async (db) => {
  const ann = await User.create({ name: 'Ann' });
  const bob = await User.create({ name: 'Bob' });
  await User.create({ name: 'Cy' });
  // Writing through the association sets the first key, ownerId.
  await ann.tasks.create({ title: 'Plan', assignee: ann });
  await ann.tasks.create({ title: 'Build', assignee: bob });
  await bob.tasks.create({ title: 'Review', assignee: ann, done: true });

  console.log("Ann's tasks:", await ann.tasks.order('id').pluck('title'));
  console.log("Ann's open tasks:", await ann.tasks.open().order('id').pluck('title'));

  const [users, statements] = await counting(db, () =>
    User.order('name').preload({ tasks: (tasks) => tasks.open().order('id') }),
  );
  for (const { name, tasks } of users)
    console.log(
      `Preloaded for ${name}:`,
      tasks.loaded.map(({ title }) => title),
    );
  console.log('Statements:', statements);

  console.log(
    'Involved in Review:',
    await User.joins('tasks')
      .where({ tasks: { title: 'Review' } })
      .order('name')
      .pluck('name'),
  );
  console.log('Nothing open:', await User.whereMissing('tasks', (tasks) => tasks.open()).pluck('name'));
});
