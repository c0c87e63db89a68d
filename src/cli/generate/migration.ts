import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { isSourceFile } from '../../migrations/source-files.js';
import type { Files } from '../files.js';
import { words } from '../names.js';
import { checkName } from './attributes.js';

const VERSIONED = /^(\d{14})_(.+)\.[cm]?ts$/;

/** The file of an earlier migration with this name, or else a new one that sorts after all the others. */
function pathFor(directory: string, name: string): string {
  const entries = existsSync(directory) ? readdirSync(directory, { withFileTypes: true }).filter(isSourceFile) : [];
  const namesake = entries.find((entry) => VERSIONED.exec(entry.name)?.[2] === name);
  const now = Number(new Date().toISOString().replace(/\D/g, '').slice(0, 14));
  const version = Math.max(now, ...entries.map((entry) => Number(/^\d{14}(?=_)/.exec(entry.name)?.[0] ?? 0) + 1));
  return join(directory, namesake?.name ?? `${version}_${name}.ts`);
}

export function migrationFile(
  directory: string,
  name: string,
  helpers: readonly string[],
  up: readonly string[],
  down: readonly string[],
): Files {
  const step = (direction: string, lines: readonly string[]): string =>
    `export async function ${direction}(knex: Knex): Promise<void> {\n${lines.map((line) => `  ${line}\n`).join('')}}\n`;
  const imports = [
    helpers.length > 0 ? `import { ${helpers.join(', ')} } from 'kinrecord/migrations';\n` : '',
    "import type { Knex } from 'kinrecord/migrations';\n",
  ];
  return new Map([[pathFor(directory, name), [imports.join(''), step('up', up), step('down', down)].join('\n')]]);
}

export function generateMigration(name: string, directory: string): Files {
  const example = (change: string): string[] => [
    `// await knex.schema.alterTable('tasks', (table) => table.${change}('notes'));`,
  ];
  return migrationFile(directory, words(checkName('a migration', name)), [], example('text'), example('dropColumn'));
}
