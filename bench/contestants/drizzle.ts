import { and, eq, gt, inArray, sql } from 'drizzle-orm';
import { boolean, datetime, int, mysqlTable, text } from 'drizzle-orm/mysql-core';
import { drizzle } from 'drizzle-orm/mysql2';
import mysql from 'mysql2/promise';
import { POOL_SIZE } from '../contestant.js';
import type { Open } from '../contestant.js';
import { difference, idsOf, insertLevels, stitchedReads } from './by-hand.js';

const tables = {
  users: mysqlTable('users', {
    id: int().autoincrement().primaryKey(),
    name: text(),
    email: text(),
    active: boolean(),
    created_at: datetime(),
    updated_at: datetime(),
  }),
  posts: mysqlTable('posts', {
    id: int().autoincrement().primaryKey(),
    user_id: int(),
    title: text(),
    body: text(),
    views: int(),
    created_at: datetime(),
    updated_at: datetime(),
  }),
  comments: mysqlTable('comments', {
    id: int().autoincrement().primaryKey(),
    post_id: int(),
    user_id: int(),
    body: text(),
    created_at: datetime(),
  }),
};
const { users, posts, comments } = tables;
const tags = mysqlTable('tags', { id: int().primaryKey(), name: text() });
const links = mysqlTable('posts_tags', { post_id: int().notNull(), tag_id: int().notNull() });

/** Its select builder, stitched by hand, with a prepared find. It has no lazy loading. */
export const open: Open = async (uri) => {
  const pool = mysql.createPool({ uri, connectionLimit: POOL_SIZE });
  const db = drizzle(pool);
  const prepared = db
    .select()
    .from(posts)
    .where(eq(posts.id, sql.placeholder('id')))
    .prepare();
  const { lazyUsers: _, ...reads } = stitchedReads({
    users: (ids) =>
      db
        .select()
        .from(users)
        .where(ids && inArray(users.id, ids)),
    posts: (ids) =>
      db
        .select()
        .from(posts)
        .where(ids && inArray(posts.user_id, ids)),
    postsAfter: (id, count) => db.select().from(posts).where(gt(posts.id, id)).orderBy(posts.id).limit(count),
    comments: (ids) => db.select().from(comments).where(inArray(comments.post_id, ids)),
    tags: (ids) =>
      db
        .select({ id: tags.id, name: tags.name, post_id: links.post_id })
        .from(links)
        .innerJoin(tags, eq(tags.id, links.tag_id))
        .where(inArray(links.post_id, ids)),
  });

  return {
    findPost: async (id) => (await prepared.execute({ id }))[0]!,
    ...reads,

    insertGraph: (user) =>
      db.transaction((tx) =>
        insertLevels(user, async (table, rows) => {
          const ids = await tx.insert(tables[table]).values(rows).$returningId();
          return rows.map((row, index) => Object.assign(row, ids[index] as { id: number }));
        }),
      ),

    replaceTags: (postId, wanted) =>
      db.transaction(async (tx) => {
        const { id } = (await tx.select().from(posts).where(eq(posts.id, postId)))[0]!;
        const linked = idsOf(await tx.select({ id: links.tag_id }).from(links).where(eq(links.post_id, id)));
        await tx.delete(links).where(and(eq(links.post_id, id), inArray(links.tag_id, difference(linked, wanted))));
        await tx.insert(links).values(difference(wanted, linked).map((tagId) => ({ post_id: id, tag_id: tagId })));
      }),

    close: () => pool.end(),
  };
};
