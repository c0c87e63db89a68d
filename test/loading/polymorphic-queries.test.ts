import { Model, column, hasMany, hasManyThrough, polymorphic } from 'kinrecord';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { fill } from './rows.js';

class Numbered extends Model {
  static abstract = true;
  @column('integer') declare id: number;
}

class Post extends Numbered {}
class Photo extends Numbered {}

class Tag extends Numbered {
  @hasMany(() => Tagging) declare taggings;
  @hasManyThrough(() => Post, { through: 'taggings', source: 'item', sourceType: 'Post' }) declare posts;
}

class Tagging extends Numbered {
  @column('integer') declare tagId;
  @column('string') declare itemId;
  @column('string') declare itemType;
  @polymorphic(() => [Post, Photo]) declare item;
}

const context = useDatabase();

beforeAll(async () => {
  const id = 'integer';
  await createTables(context.db, {
    posts: { id },
    photos: { id },
    tags: { id },
    taggings: { id, tag_id: id, item_id: 'string', item_type: 'string' },
  });
  await fill(context.db, {
    posts: [{ id: 1 }, { id: 2 }],
    tags: [{ id: 1 }, { id: 2 }, { id: 3 }],
    taggings: [
      { id: 1, tag_id: 1, item_id: '1', item_type: 'Post' },
      { id: 2, tag_id: 1, item_id: '2', item_type: 'Photo' },
      { id: 3, tag_id: 2, item_id: '1', item_type: 'Photo' },
      { id: 4, tag_id: null, item_id: '1abc', item_type: 'Post' },
    ],
  });
});

test('a left join through a sourceType adds no row for links to other types', async () => {
  expect(await Tag.leftJoins('posts').order('id').pluck('id', 'posts.id')).toEqual([
    [1, 1],
    [2, null],
    [3, null],
  ]);
});

test('a subquery matches a text key with numeric ids, either way round', async () => {
  expect(await Tagging.where({ item: Post.all() }).ids()).toEqual([1]);
  expect(await Tagging.where({ item: Post.order('id').limit(1) }).ids()).toEqual([1]);
  expect(await Post.where({ id: Tagging.where({ id: 2 }).select('itemId') }).ids()).toEqual([2]);
});
