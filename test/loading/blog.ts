import { AsyncLocalStorage } from 'node:async_hooks';
import { Model, belongsTo, column, hasMany, polymorphic } from 'kinrecord';
import { createTables } from '../support/tables.js';
import { fill, range } from './rows.js';

/** The tenant of the current request, which `Review`'s default scope reads. */
export const tenant = new AsyncLocalStorage<number>();

export class User extends Model {
  @column('integer') declare id: number;
  @column('string') declare name: string;
  @column('integer') declare tenantId;

  @hasMany(() => Post) declare posts;
  @hasMany(() => Post, { scope: (q) => q.preload('reviews') }) declare reviewedPosts;
  @hasMany(() => Post, { scope: (q, user) => q.where({ tenantId: user.tenantId }) }) declare homePosts;
  @hasMany(() => Post, {
    scope: (q, user) => q.preload({ comments: (comments) => comments.where({ tenantId: user.tenantId }) }),
  })
  declare homeThreads;
}

export class Post extends Model {
  @column('integer') declare id: number;
  @column('integer') declare userId;
  @column('integer') declare tenantId;

  @belongsTo(() => User) declare user;
  @hasMany(() => Comment) declare comments;
  @hasMany(() => Review) declare reviews;
}

export class Comment extends Model {
  @column('integer') declare id: number;
  @column('integer') declare postId;
  @column('integer') declare userId;
  @column('integer') declare tenantId;

  @belongsTo(() => Post) declare post;
  @belongsTo(() => User) declare user;
}

export class Review extends Model {
  static table = 'comments';
  @column('integer') declare id: number;
  @column('integer') declare postId;
  @column('integer') declare tenantId;

  static defaultScope() {
    return this.where({ tenantId: tenant.getStore() ?? 0 }).order('id');
  }
}

export class Like extends Model {
  @column('integer') declare id: number;
  @column('integer') declare subjectId;
  @column('string') declare subjectType;

  @polymorphic(() => [Post, Review]) declare subject;
}

const key = 'integer indexed';

export const createBlog = (db) =>
  createTables(db, {
    users: { id: 'integer', name: 'string', tenant_id: 'integer' },
    posts: { id: 'integer', user_id: key, tenant_id: 'integer' },
    comments: { id: 'integer', post_id: key, user_id: key, tenant_id: 'integer' },
    likes: { id: 'integer', subject_id: 'integer', subject_type: 'string' },
  });

/** User n has post n, in tenant 0. That has comment 2n − 1 in tenant 1 and comment 2n in tenant 0. Odd users are in tenant 1. */
export const fillBlog = (db, count: number) =>
  fill(db, {
    users: range(count).map((id) => ({ id, name: `user ${id}`, tenant_id: id % 2 })),
    posts: range(count).map((id) => ({ id, user_id: id, tenant_id: 0 })),
    comments: range(count * 2).map((id) => ({
      id,
      post_id: Math.ceil(id / 2),
      user_id: Math.ceil(id / 2),
      tenant_id: id % 2,
    })),
  });
