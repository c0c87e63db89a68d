/* oxlint-disable import/no-cycle -- Model files may import each other. */
import { Model, afterSave, belongsTo, column, habtm, hasMany, hasManyThrough, hasOne } from 'kinrecord';
import { hasOneThrough, model, validate, validates } from 'kinrecord';
import type { BelongsTo, HasMany, HasOne } from 'kinrecord';
import { Task } from './work.js';

export class ApplicationRecord extends Model {
  static override abstract = true;

  @column('integer') declare id: number;
  @column('datetime') declare createdAt: Date;

  static newest<M extends typeof ApplicationRecord>(this: M) {
    return this.order('createdAt').limit(10);
  }
}

export class User extends ApplicationRecord {
  @column('string') @validates({ presence: true, if: (user: User) => user.isNew }) declare name: string;
  @column('string') declare type: string | null;
  @column('decimal', { scale: 2 }) declare balance: string;
  @column('json') declare labels: string[];

  @hasMany(() => Task, { foreignKey: { anyOf: ['ownerId', 'assigneeId'] } }) declare tasks: HasMany<typeof Task>;
  @hasMany(() => Task, { foreignKey: 'ownerId', scope: (q) => q.completed() }) declare done: HasMany<typeof Task>;
  @hasMany(() => Task, {
    foreignKey: 'ownerId',
    nestedAttributes: { allowDestroy: true },
    scope: (q, owner: User) => q.titled(owner.name),
    defaults: (owner: User) => ({ title: owner.name }),
    afterAdd: (owner: User, task) => owner.name + task.title,
    extend: {
      titles(): Promise<string[]> {
        return this.completed().pluck('title');
      },
    },
  })
  declare owned: HasMany<typeof Task> & { titles(): Promise<string[]> };
  @hasMany(() => Membership, { dependent: 'destroy' }) declare memberships: HasMany<typeof Membership>;
  @hasManyThrough(() => Team, { through: 'memberships' }) declare teams: HasMany<typeof Team, typeof Membership>;
  @hasOne(() => Membership) declare membership: HasOne<typeof Membership>;
  @hasOneThrough(() => Team, { through: 'membership' }) declare team: HasOne<typeof Team>;
  @habtm(() => Skill) declare skills: HasMany<typeof Skill>;
  declare skillIds: number[];

  static named(name: string) {
    return this.where({ name });
  }

  static busy() {
    return this.whereHas('tasks', (tasks) => tasks.completed());
  }

  static withTasks() {
    return this.preload({ tasks: 'assignee' }).withCount('teams');
  }

  static async tally() {
    return await this.count();
  }

  @validate()
  checkName() {
    if (this.name === 'root') this.errors.add('name', 'is reserved');
  }

  @afterSave({ if: (user: User) => user.savedChanges.name })
  async rename() {
    await this.update({ name: this.changes.name?.[1] ?? this.name });
    await this.touch('createdAt');
    return this.serialize({ only: ['name'] });
  }
}

@model()
export class Admin extends User {
  @column('integer') declare level: number;

  static senior() {
    return this.where({ level: 3 });
  }
}

export class Team extends ApplicationRecord {
  @column('string') declare name: string;

  static defaultScope() {
    return this.order('name');
  }
}

export class Membership extends Model {
  static override primaryKey = ['userId', 'teamId'];

  @column('integer') declare userId: number;
  @column('integer') declare teamId: number;
  @column('string') declare role: 'lead' | 'member';

  @belongsTo(() => User) declare user: BelongsTo<typeof User>;
  @belongsTo(() => Team) declare team: BelongsTo<typeof Team>;
}

export class Skill extends ApplicationRecord {}
