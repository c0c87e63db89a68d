// How do I make dropping a task id destroy the assignment and its comments, and never assign a task twice?
import { belongsTo, column, hasMany, hasManyThrough } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { Base, foreignKey, withTables } from './support.js';
import type { Tables } from './support.js';

class User extends Base {
  @column('string') declare name: string;

  @hasMany(() => Assignment) declare assignments: HasMany<typeof Assignment>;
  @hasManyThrough(() => Task, { through: 'assignments', unique: true }) declare tasks: HasMany<typeof Task>;
  declare taskIds: number[];
}

class Task extends Base {
  @column('string') declare title: string;
}

class Assignment extends Base {
  @column('integer') declare userId: number;
  @column('integer') declare taskId: number;

  @belongsTo(() => User) declare user: BelongsTo<typeof User>;
  @belongsTo(() => Task) declare task: BelongsTo<typeof Task>;
  // Because the join model has dependents, a dropped link is destroyed instead of only deleted.
  @hasMany(() => Comment, { dependent: 'destroy' }) declare comments: HasMany<typeof Comment>;
}

class Comment extends Base {
  @column('string') declare body: string;
  @column('integer') declare assignmentId: number;
}

const tables: Tables = {
  users(table) {
    table.increments();
    table.string('name');
  },
  tasks(table) {
    table.increments();
    table.string('title');
  },
  assignments(table) {
    table.increments();
    foreignKey(table, 'user_id', 'users');
    foreignKey(table, 'task_id', 'tasks');
  },
  comments(table) {
    table.increments();
    table.string('body');
    foreignKey(table, 'assignment_id', 'assignments');
  },
};

await withTables(tables, async () => {
  const design = await Task.create({ title: 'Design' });
  const build = await Task.create({ title: 'Build' });
  const user = await User.create({ name: 'Ann', taskIds: [design.id, build.id] });
  for (const assignment of await user.assignments.preload('task'))
    await assignment.comments.create({ body: `About ${assignment.task.loaded.title}` });

  await user.tasks.push(build);
  console.log('Assignments after pushing Build again:', await Assignment.count());

  await user.update({ taskIds: [build.id] });
  console.log('Assigned after dropping Design:', await user.tasks.pluck('title'));
  console.log('Comments:', await Comment.pluck('body'));
  console.log('Tasks:', await Task.order('id').pluck('title'));
});
