import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { Model, afterCommit, column, connect } from 'kinrecord';
import {
  createJoinTable,
  migrate,
  migrationStatus,
  references,
  rollback,
  unlockMigrations,
} from 'kinrecord/migrations';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { dialect, knexClient } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { folderWith, freshDatabase, writeFiles } from './support.js';

const poolOfOne = dialect === 'sqlite' ? {} : { pool: { max: 1 } };
const history = (db) => db.knex('knex_migrations').orderBy('id').pluck('name');
const creating = (name) => ({
  up: (knex) =>
    knex.schema.createTable(name, (table) => {
      table.increments();
      table.string('name');
    }),
  down: (knex) => knex.schema.dropTable(name),
});
const createSql = (name) => `(knex) => knex.schema.createTable('${name}', (table) => table.increments())`;

class User extends Model {
  static committed = [];
  @column('integer') declare id;
  @column('string') declare name;
  @afterCommit() note() {
    User.committed.push(this.name);
  }
}

describe('the history', () => {
  test('migrates in name order, once, and rolls back the latest applied first', async () => {
    const { db } = await freshDatabase();
    const migrations = { '3_c': creating('c'), '1_a': creating('a') };
    expect(await migrate(db, { migrations })).toEqual(['1_a', '3_c']);
    expect(await migrate(db, { migrations })).toEqual([]);
    migrations['2_b'] = creating('b');
    expect((await migrationStatus(db, { migrations })).map(({ state }) => state)).toEqual([
      'applied',
      'pending',
      'applied',
    ]);
    await migrate(db, { migrations });
    expect(await rollback(db, { migrations })).toEqual(['2_b']);
    expect([await db.knex.schema.hasTable('b'), await db.knex.schema.hasTable('c')]).toEqual([false, true]);
    expect(await rollback(db, { migrations, steps: 'all' })).toEqual(['3_c', '1_a']);
    expect(await rollback(db, { migrations })).toEqual([]);
  });

  test('runs every kind of source file, and keeps its name when it is compiled', async () => {
    const { db } = await freshDatabase();
    const directory = folderWith({
      '1_a.ts': `const unused: number = 1; export const up = ${createSql('a')};`,
      '1_a.d.ts': 'export declare const up: unknown;',
      '2_b.mts': `export default { up: ${createSql('b')} };`,
      '3_c.js': `exports.up = ${createSql('c')};`,
      '4_d.mjs': `export const up = ${createSql('d')};`,
      '5_e.cjs': `module.exports = { up: ${createSql('e')} };`,
      '5_e.cjs.map': '{}',
      'README.md': '',
    });
    await migrate(db, { directory });
    expect(await history(db)).toEqual(['1_a', '2_b', '3_c', '4_d', '5_e']);
    renameSync(join(directory, '1_a.ts'), join(directory, '1_a.js'));
    expect(await migrate(db, { directory })).toEqual([]);
    writeFiles(directory, { '1_a.ts': '' });
    await expect(migrate(db, { directory })).rejects.toThrow('1_a.js and 1_a.ts are the same migration');
  });

  test('takes over a history that knex wrote, with extensions', async () => {
    const { db } = await freshDatabase();
    const directory = folderWith({ '1_a.cjs': `exports.up = ${createSql('a')}; exports.down = async () => {};` });
    await db.knex.migrate.latest({ directory });
    expect(await history(db)).toEqual(['1_a.cjs']);
    expect(await migrate(db, { directory })).toEqual([]);
    expect(await rollback(db, { directory })).toEqual(['1_a']);
    expect(await history(db)).toEqual([]);
  });

  test('can be kept in a table of its own', async () => {
    const { db } = await freshDatabase();
    const options = { migrations: { '1_a': creating('a') }, historyTable: 'shop_history' };
    await migrate(db, options);
    expect(await migrationStatus(db, options)).toEqual([{ name: '1_a', state: 'applied' }]);
    await db.knex('shop_history_lock').update({ is_locked: 1 });
    await unlockMigrations(db, { historyTable: 'shop_history' });
    expect(await rollback(db, options)).toEqual(['1_a']);
    expect(await db.knex.schema.hasTable('knex_migrations')).toBe(false);
  });

  test('follows an application’s own knex: its history table, and its mapping of names', async () => {
    const { url } = await freshDatabase();
    const schemaName = dialect === 'postgres' ? 'public' : undefined;
    const db = await connect({
      client: knexClient,
      connection: dialect === 'sqlite' ? { filename: url.slice('sqlite:'.length) } : url,
      useNullAsDefault: true,
      migrations: { tableName: 'versions', schemaName },
      wrapIdentifier: (name, wrap) => wrap(name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)),
    });
    try {
      const migrations = { '1_a': creating('oneThing'), '2_b': creating('otherThing') };
      await migrate(db, { migrations });
      await rollback(db, { migrations });
      expect(await db.knex('versions').pluck('name')).toEqual(['1_a']);
      expect([await db.knex('one_thing'), await db.knex('oneThing')]).toEqual([[], []]);
    } finally {
      await db.close();
    }
  });

  test('the status writes nothing, and a missing file stops a run', async () => {
    const { db } = await freshDatabase();
    await migrationStatus(db, { migrations: { '1_a': creating('a') } });
    expect(await db.knex.schema.hasTable('knex_migrations')).toBe(false);
    await migrate(db, { migrations: { '1_a': creating('a') } });
    const migrations = { '1_renamed': creating('a') };
    expect(await migrationStatus(db, { migrations })).toContainEqual({ name: '1_a', state: 'missing' });
    for (const command of [migrate, rollback])
      await expect(command(db, { migrations })).rejects.toThrow('have no file now: 1_a');
  });
});

describe('failure', () => {
  test('undoes the failed migration, keeps the earlier ones, frees the lock and prints nothing', async () => {
    const { db } = await freshDatabase(poolOfOne);
    const printed = [vi.spyOn(console, 'warn'), vi.spyOn(console, 'log')];
    onTestFinished(() => vi.restoreAllMocks());
    const cause = new Error('no luck');
    const up = async () => {
      await User.create({ name: 'lost' });
      throw cause;
    };
    const migrations = { '1_users': creating('users'), '2_seed': { up } };
    await expect(migrate(db, { migrations })).rejects.toMatchObject({
      code: 'MIGRATION_FAILED',
      message: expect.stringContaining('The migration 2_seed failed: no luck.'),
      cause,
    });
    expect([await history(db), await User.count()]).toEqual([['1_users'], 0]);
    expect(User.committed).not.toContain('lost');
    expect(await migrate(db, { migrations: { ...migrations, '2_seed': { up() {} } } })).toEqual(['2_seed']);
    for (const spy of printed) expect(spy).not.toHaveBeenCalled();
  });

  test('after a schema change, undoes it or says that it cannot', async () => {
    const { db } = await freshDatabase();
    const up = (knex) =>
      creating('a')
        .up(knex)
        .then(() => knex('nowhere'));
    const error = await migrate(db, { migrations: { '1_a': { up } } }).catch((thrown) => thrown);
    expect(await db.knex.schema.hasTable('a')).toBe(dialect === 'mysql');
    expect(error.message.includes('cannot roll back a schema change')).toBe(dialect === 'mysql');
    expect(await migrate(db, { migrations: { '1_a': creating('b') } })).toEqual(['1_a']);
  });

  test.each([true, false])('a schema change that is not awaited fails (transaction: %s)', async (transaction) => {
    const { db } = await freshDatabase();
    const up = async (knex) => void createJoinTable(knex, 'books', 'genres');
    await expect(migrate(db, { migrations: { '1_links': { up, config: { transaction } } } })).rejects.toThrow(
      "createTable('books_genres') never ran, because it was not awaited",
    );
    expect(await history(db)).toEqual([]);
  });

  test('a raw write that is not awaited fails, but an unused fragment does not', async () => {
    const { db } = await freshDatabase();
    const running = (sql) => migrate(db, { migrations: { '1_raw': { up: (knex) => void knex.raw(sql) } } });
    await expect(running('create table a (id integer)')).rejects.toThrow(
      "raw('create table a (id integer)') never ran",
    );
    expect(await running('created_at > 1')).toEqual(['1_raw']);
  });

  test.runIf(dialect === 'postgres')('a concurrent index needs transaction: false', async () => {
    const { db } = await freshDatabase(poolOfOne);
    const up = (knex) => knex.raw('create index concurrently on a (name)');
    const running = (config) => migrate(db, { migrations: { '1_a': creating('a'), '2_index': { up, config } } });
    await expect(running({})).rejects.toThrow('cannot run inside a transaction');
    expect(await running({ transaction: false })).toEqual(['2_index']);
  });

  test('a migration without up or down is refused before any other runs', async () => {
    const { db } = await freshDatabase();
    await expect(migrate(db, { migrations: { '1_a': creating('a'), '2_b': {} } })).rejects.toThrow('2_b exports no up');
    expect(await db.knex.schema.hasTable('a')).toBe(false);
    const migrations = { '1_a': { up() {} }, '2_b': creating('b') };
    await migrate(db, { migrations });
    await expect(rollback(db, { migrations, steps: 2 })).rejects.toThrow('1_a cannot be rolled back');
    expect(await history(db)).toEqual(['1_a', '2_b']);
  });

  test('wrong calls are explained', async () => {
    const { db } = await freshDatabase();
    await expect(migrate(db.knex)).rejects.toThrow('takes the database first');
    await expect(migrate(db, { dir: 'x' })).rejects.toThrow("has no option 'dir'");
    await expect(migrate(db, { directory: join(folderWith(), 'absent') })).rejects.toThrow('There is no folder');
    await expect(rollback(db, { migrations: {}, steps: 0 })).rejects.toThrow('whole number of 1 or more');
    await expect(db.transaction(() => migrate(db, { migrations: {} }))).rejects.toThrow('outside any other');
  });
});

describe('the lock', () => {
  test('that a crash left can be freed', async () => {
    const { db } = await freshDatabase();
    const migrations = { '1_a': creating('a') };
    await migrate(db, { migrations });
    await db.knex('knex_migrations_lock').update({ is_locked: 1 });
    await expect(rollback(db, { migrations })).rejects.toThrow('kinrecord unlock');
    await unlockMigrations(db);
    expect(await rollback(db, { migrations })).toEqual(['1_a']);
  });

  // Two SQLite connections in one process would block each other's event loop.
  test.skipIf(dialect === 'sqlite')('lets two runs at once apply a migration once', async () => {
    const { db, url } = await freshDatabase();
    const other = await connect(url);
    onTestFinished(() => other.close());
    const migrations = { '1_users': creating('users') };
    await migrate(db, { migrations });
    migrations['2_seed'] = { up: () => User.create({ name: 'once' }) };
    const applied = await Promise.all([migrate(db, { migrations }), migrate(other, { migrations })]);
    expect([applied.flat(), await User.count()]).toEqual([['2_seed'], 1]);
  });

  test.skipIf(dialect === 'sqlite')('also when both are the first ever', async () => {
    const { db, url } = await freshDatabase();
    const other = await connect(url);
    onTestFinished(() => other.close());
    await createTables(db, { users: { name: 'string' } });
    const migrations = { '1_seed': { up: () => User.create({ name: 'once' }) } };
    const outcomes = await Promise.allSettled([migrate(db, { migrations }), migrate(other, { migrations })]);
    for (const outcome of outcomes)
      if (outcome.status === 'rejected') expect(outcome.reason.message).toMatch(/holds the lock/);
    expect([await User.count(), await history(db)]).toEqual([1, ['1_seed']]);
  });
});

describe('data', () => {
  test.each([true, false])(
    'models work around schema changes on one connection (transaction: %s)',
    async (transaction) => {
      const { db } = await freshDatabase(poolOfOne);
      User.committed = [];
      async function up(knex) {
        await creating('users').up(knex);
        await User.create({ name: 'before' });
        await knex.schema.alterTable('users', (table) => references(table, 'boss', { toTable: 'users' }));
        await db.transaction(() => User.create({ name: 'after' }));
        await db
          .transaction(() => User.create({ name: 'undone' }).then(() => Promise.reject(new Error())))
          .catch(() => {});
      }
      await migrate(db, { migrations: { '1_users': { up, config: { transaction } } } });
      expect(await User.order({ id: 'asc' }).pluck('name')).toEqual(['before', 'after']);
      await vi.waitFor(() => expect(User.committed).toEqual(['before', 'after']));
    },
  );

  async function withCascade() {
    const { db } = await freshDatabase();
    async function up(knex) {
      await creating('users').up(knex);
      await knex.schema.createTable('posts', (table) => references(table, 'user', { onDelete: 'cascade' }));
      await knex('users').insert({ id: 1, name: 'Ann' });
      await knex('posts').insert({ user_id: 1 });
    }
    await migrate(db, { migrations: { '1_setup': { up } } });
    return { db, next: (migration) => migrate(db, { migrations: { '1_setup': { up }, '2_next': migration } }) };
  }

  test.each([true, false])('altering a parent keeps its cascading children (transaction: %s)', async (transaction) => {
    const { db, next } = await withCascade();
    async function up(knex) {
      await knex.schema.alterTable('users', (table) => table.string('name', 80).alter());
      await knex.schema.alterTable('users', (table) => table.dropNullable('name'));
      await knex.schema.alterTable('users', (table) => references(table, 'boss', { toTable: 'users' }));
      await knex.schema.alterTable('users', (table) => table.dropColumn('name'));
    }
    await next({ up, config: { transaction } });
    expect(await db.knex('posts')).toEqual([{ user_id: 1 }]);
    await db.knex('users').delete();
    expect(await db.knex('posts')).toEqual([]);
  });

  test.runIf(dialect === 'sqlite')('a migration that makes orphans is undone, but old orphans stop none', async () => {
    const { db, next } = await withCascade();
    await db.knex.raw('pragma foreign_keys = off');
    await db.knex('posts').insert({ user_id: 9 });
    await db.knex.raw('pragma foreign_keys = on');
    await expect(next({ up: (knex) => knex('users').delete() })).rejects.toThrow(
      'Rows of posts point at rows missing from users',
    );
    expect([await User.count(), await history(db)]).toEqual([1, ['1_setup']]);
    expect(await next(creating('tags'))).toEqual(['2_next']);
  });

  test.runIf(dialect === 'sqlite')(
    'a malformed foreign key stops no migration, and hides no other orphans',
    async () => {
      const { db, next } = await withCascade();
      await db.knex.raw('create table legacy (name text references users (name))');
      await expect(next({ up: (knex) => knex('users').delete() })).rejects.toThrow('Rows of posts point');
      expect(await next(creating('tags'))).toEqual(['2_next']);
    },
  );
});
