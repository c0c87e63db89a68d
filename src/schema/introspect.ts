import type { Knex } from 'knex';
import type { Ask } from '../database/dialects/dialect.js';
import { ConfigurationError } from '../errors.js';
import { groupBy } from '../support/lists.js';
import type { Catalog, Filter } from './catalogs/catalog.js';
import { mysqlCatalog } from './catalogs/mysql.js';
import { postgresCatalog } from './catalogs/postgres.js';
import { sqliteCatalog } from './catalogs/sqlite.js';
import type { Table } from './table.js';

const CATALOGS = [mysqlCatalog, postgresCatalog, sqliteCatalog];

export function catalogOf({ driverName }: Knex.Client): Catalog {
  const catalog = CATALOGS.find(({ dialect }) => dialect.driver === driverName);
  if (catalog) return catalog;
  throw new ConfigurationError(`kinrecord cannot read the schema through the knex client '${driverName}'.`);
}

/** Gives the rows of each index or key of a table. */
function partsByTable<Row extends [string, string, ...unknown[]]>(rows: Row[]): (table: string) => [Row, ...Row[]][] {
  const byTable = groupBy(rows, ([table]) => table);
  return (table) => [...groupBy(byTable.get(table) ?? [], ([, name]) => name).values()] as [Row, ...Row[]][];
}

/** Every table and view that the connection reaches without naming a schema, unless a filter says otherwise. */
export async function readTables(catalog: Catalog, ask: Ask, filter: Filter = [null, null]): Promise<Table[]> {
  const columnsByTable = groupBy(await catalog.columns(ask, filter), ({ table }) => table);
  const indexesOf = partsByTable(await catalog.indexes(ask, filter));
  const keysOf = partsByTable(await catalog.foreignKeys(ask, filter));
  return [...columnsByTable].map(([name, columns]) => ({
    name,
    isView: columns[0]!.isView,
    columns,
    primaryKey: indexesOf(name).flatMap((rows) => rows.filter(([, , , primary]) => primary).map((row) => row[2]!)),
    indexes: indexesOf(name).map((rows) => {
      const [, index, , , unique, partial] = rows[0];
      return { name: index, columns: rows.map((row) => row[2]), unique: Boolean(unique), partial: Boolean(partial) };
    }),
    foreignKeys: keysOf(name).map((rows) => ({
      name: rows[0][1],
      columns: rows.map((row) => row[2]),
      table: rows[0][3],
      references: rows.flatMap((row) => row[4] ?? []),
    })),
  }));
}

/** One table, whose name may start with its schema. */
export async function readTable(catalog: Catalog, ask: Ask, name: string): Promise<Table | undefined> {
  const [table, schema = null] = name.split('.').reverse() as [string, string?];
  return (await readTables(catalog, ask, [schema, table]))[0];
}
