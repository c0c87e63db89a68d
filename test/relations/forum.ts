import { Model, belongsTo, column, habtm, hasMany, hasManyThrough, model, polymorphic, sql } from 'kinrecord';
import { beforeAll } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';

export class User extends Model {
  @column('integer') declare id;
  @column('string') declare name;

  @hasMany(() => Post) declare posts;
  @hasMany(() => Article) declare articles;
  @hasMany(() => Comment) declare comments;
  @hasMany(() => Comment, { scope: (q) => q.unscoped() }) declare allComments;
  @hasMany(() => Post, { scope: (q) => q.select('title').distinct() }) declare titles;
  @hasMany(() => Post, { scope: (q) => q.order('id').modify((builder) => builder.limit(1)) }) declare modified;
  @hasMany(() => Post, {
    scope: (q) =>
      q
        .select('id', sql`views * 2 as twice`)
        .order(sql`twice desc`)
        .limit(1),
  })
  declare ranked;
  @hasMany(() => Post, {
    scope: (q) =>
      q
        .leftJoins('tags')
        .group('id')
        .order(sql`count(tags.id)`)
        .limit(1),
  })
  declare leastTagged;
  @hasManyThrough(() => Tag, { through: 'posts', source: 'tags', scope: (q) => q.group('id') }) declare groupedTags;
  @hasManyThrough(() => Tag, {
    through: 'posts',
    source: 'tags',
    scope: (q) => q.where({ posts: { published: true } }),
  })
  declare liveTags;
  @hasManyThrough(() => Post, { through: 'comments', source: 'post', scope: (q) => q.order({ id: 'desc' }).limit(2) })
  declare discussed;
}

export class Post extends Model {
  @column('integer') declare id;
  @column('string') declare type;
  @column('string') declare title;
  @column('integer') declare userId;
  @column('integer') declare editorId;
  @column('integer') declare views;
  @column('boolean') declare published;

  @belongsTo(() => User) declare user;
  @belongsTo(() => User, { optional: true }) declare editor;
  @hasMany(() => Comment) declare comments;
  @habtm(() => Tag) declare tags;
}

@model()
export class Article extends Post {
  static defaultScope() {
    return this.where({ published: true });
  }
}

@model()
export class Video extends Post {}

export class Comment extends Model {
  @column('integer') declare id;
  @column('integer') declare postId;
  @column('integer') declare userId;
  @column('boolean') declare deleted;
  @column('integer') declare subjectId;
  @column('string') declare subjectType;

  @belongsTo(() => Post) declare post;
  @belongsTo(() => User) declare user;
  @polymorphic(() => [Post, User]) declare subject;

  static defaultScope() {
    return this.where({ deleted: false });
  }
}

export class Tag extends Model {
  @column('integer') declare id;
  @column('string') declare name;
}

const [integer, string, boolean] = ['integer', 'string', 'boolean'];

const TABLES = {
  users: [{ name: string }, ['Ann'], ['Bob'], ['Cy']],
  posts: [
    { type: string, title: string, user_id: integer, editor_id: integer, views: integer, published: boolean },
    ['Article', 'a', 1, 2, 10, true],
    ['Article', 'b', 1, 1, 30, false],
    ['Video', 'b', 1, null, 20, true],
    ['Video', 'c', 2, 1, 5, true],
    ['Video', 'd', 2, 3, 50, false],
  ],
  comments: [
    { post_id: integer, user_id: integer, deleted: boolean, subject_id: integer, subject_type: string },
    [1, 2, false, 1, 'Post'],
    [1, 2, false, 1, 'User'],
    [3, 2, false, 2, 'Post'],
    [4, 1, true, 2, 'User'],
    [4, 3, false, 3, 'User'],
  ],
  tags: [{ name: string }, ['x'], ['y']],
  posts_tags: [{ post_id: integer, tag_id: integer }, [1, 1], [2, 1], [3, 2], [4, 1], [5, 2]],
};

export function useForum() {
  const context = useDatabase();
  beforeAll(async () => {
    for (const [table, [columns, ...rows]] of Object.entries<any>(TABLES)) {
      await createTables(context.db, { [table]: columns });
      const names = Object.keys(columns);
      await context.db
        .knex(table)
        .insert(rows.map((row) => Object.fromEntries(names.map((name, at) => [name, row[at]]))));
    }
  });
  return context;
}
