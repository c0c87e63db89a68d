import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import createKnex from 'knex';
import { dialect, knexClient } from '../support/database.js';

/** The folder with Chinook's `mysql.sql`, `postgres.sql` and `sqlite.sql`. Tests that need it are skipped without it. */
export const chinookDir = process.env.CHINOOK_DIR || undefined;

const CHOOSES_DATABASE = /^\s*(drop database|create database|use\s|\\c)/im;

// The server scripts start by dropping, creating and entering a database of their own.
function tablesAndRows() {
  const file = join(chinookDir!, `${dialect}.sql`);
  const script = readFileSync(file, 'utf8');
  const start = script.search(/^CREATE TABLE/m);
  if (start < 0 || CHOOSES_DATABASE.test(script.slice(start)))
    throw new Error(`${file} is not the expected Chinook script, so it was not run.`);
  return script.slice(start);
}

const RUN_SCRIPT = {
  sqlite: (connection, script) => connection.exec(`begin; ${script}; commit`),
  mysql: (connection, script) => connection.promise().query(script),
  postgres: (connection, script) => connection.query(script),
};

/** Fills the empty database at this URL, as `createDatabase` or `useDatabase` gives it, with Chinook. */
export async function loadChinook(url: string) {
  const script = tablesAndRows();
  const connection = {
    sqlite: { filename: url.slice('sqlite:'.length) },
    mysql: { uri: url, multipleStatements: true },
    postgres: url,
  }[dialect];
  const knex = createKnex({ client: knexClient, connection, useNullAsDefault: true, pool: { min: 0, max: 1 } });
  try {
    // Straight to the driver: knex would take the question marks in track names for placeholders.
    const driver = await knex.client.acquireConnection();
    try {
      await RUN_SCRIPT[dialect](driver, script);
    } finally {
      await knex.client.releaseConnection(driver);
    }
  } finally {
    await knex.destroy();
  }
}
