import createKnex from 'knex';
import type { Knex } from 'knex';
import { POOL_SIZE } from '../contestant.js';
import type { Open } from '../contestant.js';
import { difference, insertLevels, numbered, stitchedReads } from './by-hand.js';
import type { Row } from './by-hand.js';

export function openKnex(connection: string): Knex {
  return createKnex({ client: 'mysql2', connection, pool: { min: POOL_SIZE, max: POOL_SIZE } });
}

/** The floor's statements, through knex's builder and runner. */
export const open: Open = async (url) => {
  const knex = openKnex(url);
  return {
    findPost: (id) => knex('posts').where({ id }).first(),
    ...stitchedReads({
      users: (ids) => (ids ? knex('users').whereIn('id', ids) : knex('users')),
      posts: (ids) => (ids ? knex('posts').whereIn('user_id', ids) : knex('posts')),
      postsAfter: (id, count) => knex('posts').where('id', '>', id).orderBy('id').limit(count),
      comments: (ids) => knex('comments').whereIn('post_id', ids),
      tags: (ids) =>
        knex('posts_tags').join('tags', 'tags.id', 'tag_id').whereIn('post_id', ids).select('tags.*', 'post_id'),
    }),

    insertGraph: (user) =>
      knex.transaction((trx) =>
        insertLevels(user, async (table, rows) => numbered(rows, (await trx(table).insert(rows))[0]!)),
      ),

    replaceTags: (postId, wanted) =>
      knex.transaction(async (trx) => {
        const { id } = (await trx('posts').where({ id: postId }).first()) as Row;
        const linked = (await trx('posts_tags').where({ post_id: id }).pluck('tag_id')) as number[];
        await trx('posts_tags').where({ post_id: id }).whereIn('tag_id', difference(linked, wanted)).delete();
        await trx('posts_tags').insert(difference(wanted, linked).map((tagId) => ({ post_id: id, tag_id: tagId })));
      }),

    close: () => knex.destroy(),
  };
};
