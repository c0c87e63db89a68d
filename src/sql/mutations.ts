import type { Engine } from '../database/engine.js';
import { allOf, bind, joined, raw } from '../database/fragment.js';
import type { Fragment, Part } from '../database/fragment.js';
import type { Statement } from '../database/send.js';
import type { Column } from '../mapping/column.js';
import type { Meta } from '../mapping/meta.js';
import { concatMap } from '../support/lists.js';
import { chunksOf } from './chunks.js';
import { TableScope } from './compiler.js';
import type { Compiler, Table } from './compiler.js';
import { renderCondition, renderType, renderWheres } from './conditions.js';
import { Sql, readSql } from './operators.js';
import { isCompound, withDefaults } from './query.js';
import type { Condition } from './query.js';
import type { Source } from './route.js';
import { createCompiler } from './select.js';

/** Adds to a column in SQL, so that concurrent changes add up. The first amount whose condition holds applies. */
export class Increment {
  constructor(readonly amounts: readonly { by: unknown; when?: Condition }[]) {}
}

/** Each column's new value: one that is cast already, an `Increment`, or raw `Sql`. */
export type Assignments = readonly (readonly [Column, unknown])[];

/** A row to insert, with `undefined` where the column's default applies. */
export type InsertRow = readonly unknown[];

export interface InsertPlan {
  readonly model: Meta;
  readonly columns: readonly Column[];
  readonly rows: readonly InsertRow[];
  readonly defaultOf: (columnName: string) => string;
  readonly returning?: readonly Column[];
  readonly upsert?: { uniqueBy: readonly Column[]; update: readonly Column[] };
  readonly mostRows?: number;
}

function writeStatement(compiler: Compiler, { sql, bindings }: Fragment): Statement {
  return { sql, bindings, effect: 'write', subjects: compiler.subjects };
}

/** Conditions on the table itself where that is enough. knex would drop a limit on PostgreSQL and SQLite, and change every match. */
function targetRows(compiler: Compiler, table: Table, source: Source): Fragment {
  const query = withDefaults(source.query);
  const [leg, ...laterLegs] = source.along?.route ?? [];
  const anchor = source.along?.anchor;
  if (!isCompound(query) && !leg?.sealed && laterLegs.length === 0 && !query.wheres.some(hasSubquery)) {
    const owners =
      leg && anchor?.kind === 'keys'
        ? leg.hop.to.map((columns): Condition => ({ kind: 'in', columns, keys: anchor.keys }))
        : [];
    const owned = leg
      ? [
          renderCondition(compiler, table, { kind: 'any', parts: owners }),
          ...renderType(compiler, table, leg.hop.toType),
        ]
      : [];
    return allOf([...owned, ...renderWheres(compiler, table, query)]);
  }
  const { key } = query.model;
  const rows = compiler.subselect(compiler, { ...source, query: { ...query, lock: undefined } }, (from) =>
    key.map((column) => ({ sql: compiler.reference(from.table, column) })),
  );
  // MySQL reads the table that it is changing only through a derived table.
  return raw`(${key.map((column) => compiler.reference(table, column)).join(', ')}) in (select * from (${rows}) as _rows)`;
}

function hasSubquery(condition: Condition): boolean {
  if (condition.kind === 'all' || condition.kind === 'any') return condition.parts.some(hasSubquery);
  return condition.kind === 'not'
    ? hasSubquery(condition.part)
    : condition.kind === 'subquery' || condition.kind === 'exists';
}

function renderValue(compiler: Compiler, table: Table, column: Column, value: unknown): Part {
  if (value instanceof Sql) return compiler.raw(readSql(value));
  if (!(value instanceof Increment)) return bind(compiler.encode(column, value));
  const current = `coalesce(${compiler.reference(table, column)}, 0)`;
  // Amounts are cast, so they are numbers. As a bound string, MySQL would add a decimal as a float.
  const sums = value.amounts.map(({ by, when }) => {
    const sum = `${current} + (${String(by)})`;
    return when ? raw`when ${renderCondition(compiler, table, when)} then ${sum}` : sum;
  });
  return value.amounts[0]!.when
    ? raw`case ${joined(sums, ' ')} else ${compiler.reference(table, column)} end`
    : sums[0]!;
}

function open(engine: Engine, model: Meta): [Compiler, Table] {
  const compiler = createCompiler(engine);
  compiler.use(model);
  return [compiler, new TableScope().add(model)];
}

export function updateStatement(engine: Engine, source: Source, assignments: Assignments): Statement {
  const [compiler, table] = open(engine, source.query.model);
  const values = assignments.map(
    ([column, value]) => raw`${compiler.quote(column.name)} = ${renderValue(compiler, table, column, value)}`,
  );
  return writeStatement(
    compiler,
    raw`update ${compiler.quote(table.model.table)} set ${joined(values, ', ')} where ${targetRows(compiler, table, source)}`,
  );
}

export function deleteStatement(engine: Engine, source: Source): Statement {
  const [compiler, table] = open(engine, source.query.model);
  return writeStatement(
    compiler,
    raw`delete from ${compiler.quote(table.model.table)} where ${targetRows(compiler, table, source)}`,
  );
}

function encodeRow(compiler: Compiler, columns: readonly Column[], row: InsertRow): InsertRow {
  const encoded = row.slice();
  for (let index = 0; index < row.length; index++)
    if (row[index] !== undefined) encoded[index] = compiler.encode(columns[index]!, row[index]);
  return encoded;
}

/**
 * As few statements as the limits allow, each with the number of rows that it inserts. They are written here because
 * knex stops at 500 rows on SQLite, stores NULL for a default there, and drops RETURNING on MariaDB.
 */
export function insertStatements(engine: Engine, plan: InsertPlan): { statement: Statement; count: number }[] {
  const { model, columns, returning = [], upsert, defaultOf } = plan;
  const [compiler] = open(engine, model);
  const { dialect } = compiler;
  const names = (listed: readonly Column[]): string[] => listed.map(({ name }) => compiler.quote(name));
  const head = `insert into ${compiler.quote(model.table)}`;
  const tail = [
    upsert ? ` ${dialect.upsert(names(upsert.uniqueBy), names(upsert.update))}` : '',
    returning.length > 0
      ? ` returning ${returning.map((column) => dialect.selectable(compiler.quote(column.name), column.type.name)).join(', ')}`
      : '',
  ].join('');

  const tupleOf = (row: InsertRow): string =>
    `(${row.map((value, index) => (value === undefined ? defaultOf(columns[index]!.name) : '?')).join(', ')})`;
  const fullTuple = tupleOf(columns);
  const rows = plan.rows.map((row) => encodeRow(compiler, columns, row));
  return chunksOf(rows, plan.mostRows ?? Math.floor(dialect.maxBindings / columns.length)).map((chunk) => {
    const given = concatMap(chunk, (row) => row);
    const ragged = given.includes(undefined);
    const tuples = ragged ? chunk.map(tupleOf).join(', ') : `${fullTuple}, `.repeat(chunk.length - 1) + fullTuple;
    const sql = `${head} (${names(columns).join(', ')}) values ${tuples}${tail}`;
    const bindings = ragged ? given.filter((value) => value !== undefined) : given;
    return { statement: writeStatement(compiler, { sql, bindings }), count: chunk.length };
  });
}
