import type { Knex } from 'knex';
import { migrationName } from './source.js';

// A stored format: these are knex's own tables, and their names can never change.
export const HISTORY_TABLE = 'knex_migrations';
export const lockTableOf = (historyTable: string): string => `${historyTable}_lock`;

/** The given table, else the one in the application's own knex configuration, else knex's default. */
export function historyTableOf(knex: Knex, given: string | undefined): string {
  const { tableName = HISTORY_TABLE, schemaName } = (knex.client as Knex.Client).config.migrations ?? {};
  return given ?? (schemaName ? `${schemaName}.${tableName}` : tableName);
}

/** A table's name as knex's migrator takes it. */
export function locate(table: string): { tableName: string; schemaName: string | undefined } {
  const [tableName, schemaName] = table.split('.').reverse() as [string, string?];
  return { tableName, schemaName };
}

/** Makes knex's migrator create its tables, which it does to read the version. Another first run may be doing the same. */
export async function createHistory(knex: Knex, table: string): Promise<void> {
  const create = (): Promise<string> => knex.migrate.currentVersion(locate(table));
  // The other run may win the race for the history's table, for the lock's, and for its row.
  await create().catch(create).catch(create).catch(create);
  // Or both add that row, and knex takes two rows for a lock that is held.
  const [, ...extra] = (await knex(lockTableOf(table)).orderBy('index').pluck('index')) as number[];
  if (extra.length > 0) await knex(lockTableOf(table)).whereIn('index', extra).delete();
}

/** From each applied migration's name to the name in its row, to which knex's own command adds the extension. Oldest first. */
export async function readHistory(knex: Knex, table: string): Promise<Map<string, string>> {
  const { tableName, schemaName } = locate(table);
  if (!(await (schemaName ? knex.schema.withSchema(schemaName) : knex.schema).hasTable(tableName))) return new Map();
  const recorded = (await knex(table).orderBy('id').pluck('name')) as string[];
  return new Map(recorded.map((name) => [migrationName(name), name]));
}
