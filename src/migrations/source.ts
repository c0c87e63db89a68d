import { readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Knex } from 'knex';
import { ConfigurationError } from '../errors.js';
import { groupBy } from '../support/lists.js';
import { createLoader } from './loader.js';
import { SOURCE_EXTENSION, assertDirectory, isSourceFile } from './source-files.js';

/** What a migration file exports. */
export interface Migration {
  up(knex: Knex): unknown;
  /** Without it, the migration cannot be rolled back. */
  down?(knex: Knex): unknown;
  /** `{ transaction: false }` is for statements that cannot run in one. */
  config?: { transaction?: boolean };
}

/** Where the migrations are, and where their history is. */
export interface MigrationSource {
  /** The folder of migration files. By default `migrations`. */
  directory?: string | URL;
  /** Migrations by name, instead of a folder: for bundled programs. */
  migrations?: Readonly<Record<string, Migration>>;
  /** By default the knex configuration's, or `knex_migrations`. The lock's table has the same name with `_lock`. */
  historyTable?: string;
}

type Entry = [file: string, load: () => unknown];

export const DEFAULT_DIRECTORY = 'migrations';

/** The name in the history, which must survive compiling the file. */
export const migrationName = (file: string): string => file.replace(SOURCE_EXTENSION, '');

function checked(name: string, exported: unknown): Migration {
  const candidates = [exported, (exported as { default?: unknown } | undefined)?.default] as (Migration | undefined)[];
  const migration = candidates.find((candidate) => typeof candidate?.up === 'function');
  if (migration) return migration;
  throw new ConfigurationError(`${name} exports no up function. Add one, or move the file out of the migrations.`);
}

async function filesIn(directory: string): Promise<Entry[]> {
  assertDirectory(directory, 'Name the folder of migrations, or start it with: kinrecord generate migration NAME');
  const load = await createLoader(directory);
  const files = readdirSync(directory, { withFileTypes: true }).filter(isSourceFile);
  return files.map(({ name }) => [name, () => load(join(directory, name))]);
}

/** A way to load each migration, by name, in the order that they run. */
export async function listMigrations(source: MigrationSource): Promise<Map<string, () => Promise<Migration>>> {
  const { directory = DEFAULT_DIRECTORY, migrations } = source;
  if (migrations && source.directory !== undefined)
    throw new ConfigurationError('Give either the directory option or the migrations option.');
  const entries: Entry[] = migrations
    ? Object.entries(migrations).map(([name, migration]) => [name, () => migration])
    : await filesIn(directory instanceof URL ? fileURLToPath(directory) : resolve(directory));
  const byName = groupBy(entries, ([file]) => migrationName(file));
  return new Map(
    [...byName.keys()].sort().map((name) => {
      const [[file, load], twin] = byName.get(name) as [Entry, Entry?];
      if (twin) throw new ConfigurationError(`${file} and ${twin[0]} are the same migration. Remove one.`);
      return [name, async () => checked(file, await load())];
    }),
  );
}
