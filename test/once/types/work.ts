/* oxlint-disable import/no-cycle -- Model files may import each other. */
import { Model, belongsTo, column, hasMany, polymorphic } from 'kinrecord';
import type { BelongsTo, ColumnType, HasMany, Relation } from 'kinrecord';
import { User } from './people.js';

const url: ColumnType<URL, 'text'> = { storedAs: 'text', load: (text) => new URL(text), dump: (value) => value.href };

export class Task extends Model {
  @column('integer') declare id: number;
  @column('string') declare title: string;
  @column('boolean', { default: false }) declare done: boolean;
  @column('date') declare dueOn: string | null;
  @column('integer') declare ownerId: number;
  @column('integer') declare assigneeId: number | null;
  @column('integer') declare subjectId: number | null;
  @column('string') declare subjectType: string | null;

  @belongsTo(() => User) declare owner: BelongsTo<typeof User>;
  @belongsTo(() => User, { optional: true }) declare assignee: BelongsTo<typeof User, null>;
  @polymorphic(() => [Post, Photo], { optional: true }) declare subject: BelongsTo<typeof Post | typeof Photo, null>;

  static completed() {
    return this.where({ done: true });
  }

  static titled(title: string): Relation<typeof Task> {
    return this.completed().where({ title });
  }

  static perOwner() {
    return this.group('ownerId');
  }

  static urgent() {
    return this.completed().titled('now').limit(1);
  }
}

export class Post extends Model {
  @column('integer') declare id: number;
  @column('text') declare body: string;
  @column('integer') declare authorId: number;

  @belongsTo(() => User) declare author: BelongsTo<typeof User>;
  @hasMany(() => Task, { as: 'subject' }) declare tasks: HasMany<typeof Task>;
}

export class Photo extends Model {
  @column('bigint') declare id: bigint;
  @column(url) declare address: URL;

  @hasMany(() => Task, { as: 'subject' }) declare tasks: HasMany<typeof Task>;
}

export class Location extends Model {
  @column('integer') declare id: number;
  @column('string') declare name: string;
  @column('integer') declare groupId: number | null;
  @column('integer') declare managerId: number;

  @belongsTo(() => User) declare manager: BelongsTo<typeof User>;
  @belongsTo(() => Location, { optional: true }) declare group: BelongsTo<typeof Location, null>;
  @hasMany(() => Location, { foreignKey: 'groupId' }) declare locations: HasMany<typeof Location>;
}
