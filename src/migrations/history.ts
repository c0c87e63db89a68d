import type { Knex } from 'knex';
import { migrationName } from './source.js';

// A stored format: these are knex's own tables, and their names can never change.
export const HISTORY_TABLE = 'knex_migrations';
export const LOCK_TABLE = 'knex_migrations_lock';

/** From each applied migration's name to the name in its row, to which knex's own command adds the extension. Oldest first. */
export async function readHistory(knex: Knex): Promise<Map<string, string>> {
  if (!(await knex.schema.hasTable(HISTORY_TABLE))) return new Map();
  const recorded = (await knex(HISTORY_TABLE).orderBy('id').pluck('name')) as string[];
  return new Map(recorded.map((name) => [migrationName(name), name]));
}
