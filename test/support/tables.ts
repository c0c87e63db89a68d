import type { Knex } from 'knex';
import type { Database } from 'kinrecord';
import { dialect } from './database.js';

const TYPES = {
  string: (table, name) => table.string(name),
  text: (table, name) => table.text(name),
  integer: (table, name) => table.integer(name),
  bigint: (table, name) => table.bigInteger(name),
  float: (table, name) => table.specificType(name, 'double precision'),
  decimal: (table, name) => (dialect === 'sqlite' ? table.text(name) : table.decimal(name, 30, 2)),
  boolean: (table, name) => table.boolean(name),
  date: (table, name) => table.date(name),
  datetime: (table, name) => table.datetime(name, { precision: 3 }),
  json: (table, name) => (dialect === 'sqlite' ? table.text(name) : table.json(name)),
  binary: (table, name) => table.binary(name),
  uuid: (table, name) => table.uuid(name),
};

function addColumn(table: Knex.CreateTableBuilder, name: string, description: string) {
  const parent = /^-> (\w+)/.exec(description)?.[1];
  const column = parent ? table.integer(name).unsigned().index() : TYPES[description.split(' ')[0]](table, name);
  if (description.includes('not null')) column.notNullable();
  if (description.includes('unique')) column.unique();
  if (description.includes('indexed')) column.index();
  const fallback = /default (\S+)/.exec(description)?.[1];
  if (fallback) column.defaultTo(JSON.parse(fallback));
  if (parent) column.references('id').inTable(parent);
}

/**
 * Creates tables in the order given, each with an auto-increment `id` unless it has `id: false` or an `id` of its own.
 * A column is a type or `-> table` for an enforced foreign key, then any of `not null`, `unique`, `indexed` and `default <JSON>`.
 * A function gets knex's table builder instead.
 */
export async function createTables(
  db: Database,
  tables: Record<string, Record<string, string | false> | ((table: Knex.CreateTableBuilder) => unknown)>,
) {
  for (const [name, columns] of Object.entries(tables)) {
    await db.knex.schema.createTable(name, (table) => {
      if (typeof columns === 'function') return void columns(table);
      if (!('id' in columns)) table.increments();
      for (const [column, description] of Object.entries(columns))
        if (description) addColumn(table, column, description);
      if (columns.id) table.primary(['id']);
    });
  }
}

/** Empties tables whatever points at them, and starts their ids at 1 again. */
export async function emptyTables(db: Database, ...tables: string[]) {
  if (dialect === 'postgres')
    return await db.knex.raw(`truncate ${tables.map(() => '??').join(', ')} restart identity cascade`, tables);
  await db.knex.transaction(async (trx) => {
    await trx.raw(dialect === 'mysql' ? 'set foreign_key_checks = 0' : 'pragma defer_foreign_keys = on');
    for (const table of tables) await trx(table).truncate();
    if (dialect === 'mysql') await trx.raw('set foreign_key_checks = 1');
  });
}
