import type { Knex } from 'knex';
import { migrationName } from './source.js';

// A stored format: these are knex's own tables, and their names can never change.
export const HISTORY_TABLE = 'knex_migrations';
export const lockTableOf = (historyTable: string): string => `${historyTable}_lock`;

/** From each applied migration's name to the name in its row, to which knex's own command adds the extension. Oldest first. */
export async function readHistory(knex: Knex, table: string): Promise<Map<string, string>> {
  if (!(await knex.schema.hasTable(table))) return new Map();
  const recorded = (await knex(table).orderBy('id').pluck('name')) as string[];
  return new Map(recorded.map((name) => [migrationName(name), name]));
}
