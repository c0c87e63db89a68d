import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { connect } from 'kinrecord';
import { onTestFinished } from 'vitest';
import { engineOf } from '../../src/database/database.js';
import { asker } from '../../src/database/execute.js';
import { catalogOf, readTable } from '../../src/schema/introspect.js';
import { createDatabase } from '../support/database.js';

/** A database for the current test alone. */
export async function freshDatabase(options = {}) {
  const { url, drop } = await createDatabase();
  const db = await connect(url, options);
  onTestFinished(async () => {
    await db.close();
    await drop();
  });
  return { db, url };
}

export function writeFiles(folder, files) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
}

export const temporaryFolder = () => mkdtempSync(join(tmpdir(), 'kinrecord-project-'));

/** A folder outside the checkout, for the current test alone. */
export function folderWith(files = {}) {
  const folder = temporaryFolder();
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  writeFiles(folder, files);
  return folder;
}

export async function describeTable(db, name) {
  const table = await readTable(catalogOf(db.knex.client), asker(engineOf(db)), name);
  return table && { ...table, column: (wanted) => table.columns.find((column) => column.name === wanted) };
}
