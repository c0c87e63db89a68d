// How do I move a JSON array of ids into a join table, and how do I query it until then?
import { column, contains, habtm } from 'kinrecord';
import type { HasMany } from 'kinrecord';
import { createJoinTable, migrate } from 'kinrecord/migrations';
import type { Knex } from 'kinrecord/migrations';
import { Base, prefix, withTables } from './support.js';
import type { Tables } from './support.js';

class Tag extends Base {
  @column('string') declare name: string;
}

// A migration declares the model as it needs it, so that later changes to the application's cannot break it.
class OldPost extends Base {
  static override modelName = 'Post';

  @column('string') declare title: string;
  @column('json') declare tagList: number[] | null;

  @habtm(() => Tag) declare tags: HasMany<typeof Tag>;
}

class Post extends Base {
  @column('string') declare title: string;

  @habtm(() => Tag) declare tags: HasMany<typeof Tag>;
}

// In an application, this is a file in the migrations folder, and `kinrecord migrate` runs it.
async function up(knex: Knex) {
  await createJoinTable(knex, `${prefix}posts`, `${prefix}tags`, {
    foreignKey: 'post_id',
    associationForeignKey: 'tag_id',
  });
  // Nothing kept the lists in step with the tags, so some of their ids may be dead.
  const known = new Set(await Tag.ids());
  for await (const post of OldPost.findEach())
    await post.tags.setIds(post.tagList?.filter((id) => known.has(id)) ?? []);
  await knex.schema.alterTable(`${prefix}posts`, (table) => table.dropColumn('tag_list'));
}

const tables: Tables = {
  tags(table) {
    table.increments();
    table.string('name');
  },
  posts(table) {
    table.increments();
    table.string('title');
    table.json('tag_list');
  },
};

await withTables(tables, async (db) => {
  const sql = await Tag.create({ name: 'sql' });
  const node = await Tag.create({ name: 'node' });
  await OldPost.insertAll([
    { title: 'Indexes', tagList: [sql.id, 999] },
    { title: 'Streams', tagList: [node.id] },
    { title: 'Pools', tagList: [node.id, sql.id, node.id] },
    { title: 'Hello', tagList: null },
  ]);
  console.log(
    'Tagged sql, before:',
    await OldPost.where({ tagList: contains(sql.id) })
      .order('id')
      .pluck('title'),
  );

  const historyTable = `${prefix}migrations`;
  try {
    console.log('Migrated:', await migrate(db, { migrations: { '001_move_tags': { up } }, historyTable }));
    console.log(
      'Tagged sql, after:',
      await Post.whereHas('tags', (tags) => tags.where({ id: sql.id }))
        .order('id')
        .pluck('title'),
    );
    console.log('Links:', await Post.joins('tags').count());
    console.log('Has the old column:', await db.knex.schema.hasColumn(`${prefix}posts`, 'tag_list'));
  } finally {
    for (const name of [`${prefix}posts_tags`, historyTable, `${historyTable}_lock`])
      await db.knex.schema.dropTableIfExists(name);
  }
});
