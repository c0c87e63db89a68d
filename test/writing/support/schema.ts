import { beforeAll, beforeEach } from 'vitest';
import { dialect, useDatabase } from '../../support/database.js';
import { createTables } from '../../support/tables.js';

/** Deletes every row, whatever points at it. Much quicker than truncating, but ids do not start again. */
async function deleteRows(db, tables) {
  if (dialect === 'postgres')
    return await db.knex.raw(`with ${tables.map((_, i) => `t${i} as (delete from ??)`).join(', ')} select 1`, tables);
  await db.knex.transaction(async (trx) => {
    await trx.raw(dialect === 'mysql' ? 'set foreign_key_checks = 0' : 'pragma defer_foreign_keys = on');
    for (const table of tables) await trx(table).delete();
    if (dialect === 'mysql') await trx.raw('set foreign_key_checks = 1');
  });
}

/** The statements that change rows, each as its verb and table. */
function writesAmong(statements) {
  return statements.flatMap((sql) => {
    const [, verb, table] = /^(insert|update|delete)(?: into| from)? [`"](\w+)/.exec(sql) ?? [];
    return verb ? [`${verb} ${table}`] : [];
  });
}

/** A database with these tables, which are empty at the start of each test. */
export function useSchema(tables, options = {}) {
  const context = useDatabase(options);
  const names = Object.keys(tables);
  const empty = () => deleteRows(context.db, names);
  beforeAll(() => createTables(context.db, tables));
  beforeEach(empty);

  return Object.assign(context, {
    empty,

    /** One column of a table, sorted, read without any model. */
    column: (table, name = 'name', where = {}) => context.db.current()(table).where(where).orderBy(name).pluck(name),

    count: async (table) => Number((await context.db.current()(table).count({ n: '*' }))[0].n),

    /** Every row of every table, to show that a failure changed nothing. */
    async snapshot() {
      const rows = {};
      for (const name of names)
        rows[name] = (await context.db.current()(name)).map((row) => JSON.stringify(row)).sort();
      return rows;
    },

    writesAmong,
    writes: async (work) => writesAmong(await context.statements(work)),
  });
}

export const namesOf = (records) => records.map(({ name }) => name).sort();

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Creates one record for each name. */
export async function createNamed(source, ...names) {
  const records = [];
  for (const name of names) records.push(await source.create({ name }));
  return records;
}

/** A live list of `event name` entries, for these events of these models. */
export function watch(models, ...events) {
  const log = [];
  const observer = Object.fromEntries(events.map((event) => [event, ({ name }) => log.push(`${event} ${name}`)]));
  for (const model of [models].flat()) model.observe(observer);
  return log;
}

/** Makes a callback throw for the record of this name. Returns a function that ends that. */
export function failOn(model, event, name, error = new Error('boom')) {
  return model.observe({
    [event](record) {
      if (record.name === name) throw error;
    },
  });
}
