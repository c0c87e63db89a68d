import { readdirSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import createKnex from 'knex';
import { createDatabase, dialect, knexClient } from '../support/database.js';
import { PRINTED } from './printed.js';

const LIST_TABLES = {
  sqlite: "sqlite_schema where type = 'table' and name <> 'sqlite_sequence'",
  mysql: 'information_schema.tables where table_schema = database()',
  postgres: 'information_schema.tables where table_schema = current_schema()',
};

// Names that the examples would also use, but for their prefix.
const OTHERS_TABLES = ['books', 'knex_migrations', 'posts_tags', 'users'];

/** Runs an example, and gives the arguments of each of its calls to console.log. */
async function run(name, url) {
  vi.stubEnv('DATABASE_URL', url);
  vi.resetModules();
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  try {
    await import(`../../examples/${name}.ts`);
    return [...log.mock.calls];
  } finally {
    log.mockRestore();
    vi.unstubAllEnvs();
  }
}

describe("on DATABASE_URL, beside someone else's tables", () => {
  let database, knex;
  beforeAll(async () => {
    database = await createDatabase();
    const connection = dialect === 'sqlite' ? { filename: database.url.slice('sqlite:'.length) } : database.url;
    knex = createKnex({ client: knexClient, connection, useNullAsDefault: true });
    for (const name of OTHERS_TABLES) {
      await knex.schema.createTable(name, (table) => table.string('name'));
      await knex(name).insert({ name: 'theirs' });
    }
  });
  afterAll(async () => {
    await knex?.destroy();
    await database?.drop();
  });

  async function expectNoTrace() {
    const name = dialect === 'sqlite' ? 'name' : 'table_name';
    const tables = await knex.select({ name }).fromRaw(LIST_TABLES[dialect]);
    expect(tables.map((table) => table.name).sort()).toEqual(OTHERS_TABLES);
    for (const table of OTHERS_TABLES) expect(await knex(table)).toEqual([{ name: 'theirs' }]);
  }

  it.each(Object.keys(PRINTED))('%s prints its answers and leaves no trace', async (name) => {
    expect(await run(name, database.url)).toEqual(PRINTED[name]);
    await expectNoTrace();
  });

  it('the tour prints its results and SQL, and leaves no trace', async () => {
    const printed = await run('tour', database.url);

    expect(printed.filter(([first]) => first === '  =>').map(([, result]) => result)).toEqual([
      { id: 1, name: 'Ursula K. Le Guin' },
      ['The Dispossessed'],
      ['Fantasy', 'Science fiction'],
      ['A Wizard of Earthsea: Fantasy', 'The Dispossessed: Science fiction'],
      ['Ursula K. Le Guin', 'Ursula K. Le Guin'],
      ["Title can't be blank"],
      2,
      { books: 0, genres: 2 },
    ]);
    expect(printed.filter(([first]) => /^\s+insert into \S+books_genres/.test(first))).toHaveLength(2);
    await expectNoTrace();
  });
});

it('knows what every example should print', () => {
  const files = readdirSync(new URL('../../examples', import.meta.url)).filter((name) => /^\d/.test(name));
  expect(Object.keys(PRINTED).map((name) => `${name}.ts`)).toEqual(files.sort());
});
