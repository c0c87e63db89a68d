import { dialect } from '../support/database.js';

const OLD = '2000-01-01 00:00:00';

/** The cases know two times: the one that rows start with, and any that was set since. */
export function ageOf(time) {
  const year = time instanceof Date ? time.getFullYear() : Number(String(time).slice(0, 4));
  return year <= 2000 ? 'old' : 'recent';
}

/** Attributes, at any depth, with a real time for each datetime column that is `old` or `recent`. */
export function withTimes(attributes, schema) {
  const isTime = (name) => Object.values<any>(schema).some(({ columns }) => columns[name]?.type === 'datetime');
  const times = { old: `${OLD.replace(' ', 'T')}Z`, recent: new Date().toISOString() };
  return attributes && JSON.parse(JSON.stringify(attributes), (name, value) => (isTime(name) && times[value]) || value);
}

export async function createSchema(knex, schema) {
  for (const [name, { id, columns, indexes = [] }] of Object.entries<any>(schema)) {
    await knex.schema.dropTableIfExists(name).createTable(name, (table) => {
      if (id !== false) table.increments();
      for (const [columnName, { type, null: nullable, default: fallback }] of Object.entries<any>(columns)) {
        const column = table[type](columnName);
        if (nullable === false) column.notNullable();
        if (fallback !== undefined) column.defaultTo(fallback);
      }
      for (const index of indexes) table[index.unique ? 'unique' : 'index'](index.columns);
    });
  }
}

export async function insertRows(knex, schema, tables = {}) {
  for (const [name, rows] of Object.entries<any>(tables)) {
    const { id, columns } = schema[name];
    const stored = ([column, value]) => [column, columns[column]?.type === 'datetime' && value === 'old' ? OLD : value];
    for (const row of rows) await knex(name).insert(Object.fromEntries(Object.entries(row).map(stored)));
    if (dialect === 'postgres' && id !== false && rows.length > 0) {
      await knex.raw("select setval(pg_get_serial_sequence(?, 'id'), max(id)) from ??", [name, name]);
    }
  }
}

export async function readTables(knex, schema) {
  const tables = {};
  for (const [name, { id, columns }] of Object.entries<any>(schema)) {
    const recorded = ([column, value]) => {
      const type = columns[column]?.type;
      return [column, type === 'boolean' ? Boolean(value) : type === 'datetime' ? ageOf(value) : value];
    };
    const rows = await knex(name).orderBy(id === false ? Object.keys(columns) : ['id']);
    tables[name] = rows.map((row) =>
      Object.fromEntries(
        Object.entries(row)
          .filter(([, value]) => value !== null)
          .map(recorded),
      ),
    );
  }
  return tables;
}
