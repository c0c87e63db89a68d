import { allOf, anyOf, raw } from '../database/fragment.js';
import type { Fragment, Part } from '../database/fragment.js';
import { pathsOf } from '../mapping/association.js';
import type { Column } from '../mapping/column.js';
import { keyParts } from '../mapping/keys.js';
import type { Key } from '../mapping/keys.js';
import type { Meta } from '../mapping/meta.js';
import { isText } from '../mapping/value-types.js';
import { TableScope, familyColumns } from './compiler.js';
import type { Compiler, Selectable, Table } from './compiler.js';
import { renderKeys, renderType, renderWheres, startAt } from './conditions.js';
import type { Join } from './query.js';
import { along, lastQuery, routeOf, seal, withLastQuery } from './route.js';
import type { Anchor, Leg, Route, Source, Start } from './route.js';

/** A FROM clause, with the conditions that tie it to its owners. The last table's own conditions are not included. */
export interface From extends Selectable {
  readonly from: Part;
  readonly joins: Part[];
  readonly wheres: Part[];
}

/** How to reach a leg's table from a row. */
interface Access {
  readonly table: Part;
  readonly on: Part[];
}

function equalKeys(
  compiler: Compiler,
  references: readonly string[],
  columns: readonly Column[],
  start: Start,
): string {
  const { dialect } = compiler;
  const pairs = references.map((reference, index) => {
    const other = start.references[index]!;
    const mixed = isText(columns[index]!.type) !== isText(start.columns[index]!.type);
    // On SQLite the left operand's collation decides.
    return mixed ? `${dialect.mixedOperand(reference)} = ${dialect.mixedOperand(other)}` : `${reference} = ${other}`;
  });
  return pairs.join(' and ');
}

function linkCondition(compiler: Compiler, { hop, branch }: Leg, table: Pick<Table, 'alias'>, start: Start): Fragment {
  const matches = hop.to.map((key) =>
    equalKeys(
      compiler,
      key.map((column) => compiler.reference(table, column)),
      key,
      start,
    ),
  );
  if (branch === undefined) return anyOf(matches);
  return allOf([matches[branch]!, ...matches.slice(0, branch).map((earlier) => `(${earlier}) is not true`)]);
}

/** A sealed leg as a derived table, whose `_owner` columns say whose each row is. */
function derivedTable(
  compiler: Compiler,
  sealed: Route,
  table: Table,
  anchor: Anchor,
): { table: Fragment; owner: string[] } {
  let owner: string[] = [];
  const rows = compiler.subselect(compiler, along(sealed, anchor), (from) => {
    const keys = (from.owner[0] ?? []).map((sql, index) => ({ sql, as: `_owner${index}` }));
    owner = keys.map(({ as }) => `${compiler.quote(table.alias)}.${as}`);
    return [
      ...familyColumns(table.model).map((column) => ({
        sql: compiler.selectable(from.table, column),
        as: compiler.quote(column.name),
      })),
      ...keys,
    ];
  });
  return { table: raw`(${rows}) as ${compiler.quote(table.alias)}`, owner };
}

function access(compiler: Compiler, leg: Leg, table: Table, start: Start): Access {
  const { sealed, hop } = leg;
  if (!sealed) {
    return {
      table: compiler.tableAs(table.model, table.alias),
      on: [linkCondition(compiler, leg, table, start), ...renderType(compiler, table, hop.toType)],
    };
  }
  const [key, ...restOfKey] = table.model.primaryKey;
  const query = lastQuery(sealed);
  if (query.limit === 1 && !query.distinct && key && restOfKey.length === 0) {
    // One index lookup for each owner, where a derived table would rank every row.
    const first = compiler.subselect(
      compiler,
      along(withLastQuery(sealed, { ...query, stable: true }), { kind: 'row', start }),
      (from) => [{ sql: compiler.reference(from.table, key) }],
    );
    return {
      table: compiler.tableAs(table.model, table.alias),
      on: [raw`${compiler.reference(table, key)} = (${first})`],
    };
  }
  const derived = derivedTable(compiler, sealed, table, { kind: 'all' });
  return { table: derived.table, on: [equalKeys(compiler, derived.owner, hop.to[0]!, start)] };
}

/** Joins each `anyOf` key by its own index, in turn, and then the row that either found. */
function accessByBranches(compiler: Compiler, leg: Leg, table: Table, start: Start, joins: Part[]): Access {
  const { model, scope } = table;
  const turn = compiler.quote(scope.alias('_turn'));
  joins.push(`cross join (${leg.hop.to.map((_, branch) => `select ${branch} as n`).join(' union all ')}) as ${turn}`);
  const probes = leg.hop.to.map((_, branch) => {
    const probe = { alias: scope.alias(`_by_key${branch}`) };
    joins.push(
      raw`left join ${compiler.tableAs(model, probe.alias)} on ${turn}.n = ${String(branch)} and ${linkCondition(compiler, { ...leg, branch }, probe, start)}`,
    );
    return probe;
  });
  const on = model.primaryKey.map(
    (column) =>
      `${compiler.reference(table, column)} = coalesce(${probes.map((probe) => compiler.reference(probe, column)).join(', ')})`,
  );
  return { table: compiler.tableAs(model, table.alias), on };
}

function joinLeg(
  compiler: Compiler,
  leg: Leg,
  table: Table,
  start: Start,
  conditions: Part[],
  left: boolean,
  joins: Part[],
): void {
  const byBranches =
    compiler.dialect.scansOrJoins && !left && !leg.sealed && leg.hop.to.length > 1 && table.model.primaryKey.length > 0;
  const reached = byBranches
    ? accessByBranches(compiler, leg, table, start, joins)
    : access(compiler, leg, table, start);
  joins.push(raw`${left ? 'left' : 'inner'} join ${reached.table} on ${allOf([...reached.on, ...conditions])}`);
}

function joinFromTable(
  compiler: Compiler,
  leg: Leg,
  table: Table,
  previous: Table,
  filtered: boolean,
  left: boolean,
  joins: Part[],
): void {
  const conditions = [
    ...renderType(compiler, previous, leg.hop.fromType),
    ...(filtered ? renderWheres(compiler, table, leg.query) : []),
  ];
  joinLeg(compiler, leg, table, startAt(compiler, previous, leg.hop), conditions, left, joins);
}

/** The target is named first, so that it is the one that gets its table's own name. */
function tablesOf(scope: TableScope, route: Route): Table[] {
  return route
    .toReversed()
    .map(({ query, name }) => scope.add(query.model, name))
    .reverse();
}

export function joinAssociations(compiler: Compiler, owner: Table, wanted: readonly Join[], joins: Part[]): void {
  for (const { association, left, joins: nested } of wanted) {
    const route = seal(routeOf(pathsOf(association)[0]!));
    const tables = tablesOf(owner.scope, route);
    route.forEach((leg, index) =>
      joinFromTable(compiler, leg, tables[index]!, tables[index - 1] ?? owner, true, left, joins),
    );
    owner.joined.set(association.name, tables.at(-1)!);
    joinAssociations(compiler, tables.at(-1)!, nested, joins);
  }
}

/** Keys as a table, so that the database compares them with its own collation. */
export function keyTable(compiler: Compiler, model: Meta, columns: readonly Column[], keys: readonly Key[]): Fragment {
  const typed = columns.map(({ name }) => ({ table: compiler.quote(model.table), column: compiler.quote(name) }));
  compiler.use(model);
  return compiler.dialect.keyList(
    typed,
    keys.map((key) => keyParts(key, columns).map((part, index) => compiler.encode(columns[index]!, part))),
  );
}

type Opening = Pick<From, 'from' | 'owner' | 'joins' | 'wheres'>;

function openFromTable(
  compiler: Compiler,
  leg: Leg,
  table: Table,
  from: Part,
  start: Start,
  report: readonly string[],
): Opening {
  const joins: Part[] = [];
  joinLeg(compiler, leg, table, start, [], false, joins);
  return { from, joins, wheres: [], owner: [report] };
}

function openFromKeys(
  compiler: Compiler,
  leg: Leg,
  table: Table,
  keys: Fragment,
  columns: readonly Column[],
  byPosition: boolean,
): Opening {
  const alias = table.scope.alias('_keys');
  const references = columns.map((_, index) => `${alias}.k${index}`);
  return openFromTable(
    compiler,
    leg,
    table,
    raw`(${keys}) as ${alias}`,
    { alias, references, columns },
    byPosition ? [`${alias}.i`] : references,
  );
}

/** Starts a FROM clause with the route's first table, restricted to the anchor's owners. */
function openFirst(compiler: Compiler, leg: Leg, table: Table, anchor: Anchor): Opening {
  const { hop, sealed } = leg;
  if (anchor.kind === 'table') return openFromTable(compiler, leg, table, anchor.from, anchor.start, anchor.report);
  if (anchor.kind === 'row') {
    const reached = access(compiler, leg, table, anchor.start);
    return { from: reached.table, joins: [], wheres: reached.on, owner: [] };
  }
  if (sealed) {
    const derived = derivedTable(compiler, sealed, table, anchor);
    return { from: derived.table, joins: [], wheres: [], owner: derived.owner.length > 0 ? [derived.owner] : [] };
  }
  if (anchor.kind === 'keys' && anchor.report === 'positions') {
    return openFromKeys(
      compiler,
      leg,
      table,
      keyTable(compiler, hop.target, hop.to[0]!, anchor.keys),
      hop.to[0]!,
      true,
    );
  }
  if (anchor.kind === 'all' && hop.to.length > 1) {
    const owners = hop.to.map(
      (key) =>
        `select ${key.map(({ name }, index) => `${compiler.quote(name)} as k${index}`).join(', ')} from ${compiler.quote(hop.target.table)}`,
    );
    return openFromKeys(compiler, leg, table, raw`${owners.join(' union ')}`, hop.to[0]!, false);
  }
  const wheres =
    anchor.kind === 'keys' ? [anyOf(hop.to.map((key) => renderKeys(compiler, table, key, anchor.keys)))] : [];
  const reported = anchor.kind === 'all' || anchor.report === 'values' ? hop.to : [];
  return {
    from: compiler.tableAs(table.model, table.alias),
    joins: [],
    wheres: [...wheres, ...renderType(compiler, table, hop.toType)],
    owner: reported.map((key) => key.map((column) => compiler.reference(table, column))),
  };
}

export function openFrom(compiler: Compiler, source: Source): From {
  const { model } = source.query;
  compiler.use(model);
  if (!source.along) {
    const table = new TableScope().add(model);
    return { table, legs: [table], from: compiler.tableAs(model, table.alias), joins: [], wheres: [], owner: [] };
  }
  const { route, anchor } = source.along;
  const legs = tablesOf(new TableScope('start' in anchor ? anchor.start.alias : undefined), route);
  const opening = openFirst(compiler, route[0]!, legs[0]!, anchor);
  if (route.length > 1) opening.wheres.push(...renderWheres(compiler, legs[0]!, route[0]!.query));
  for (let index = 1; index < route.length; index++) {
    joinFromTable(
      compiler,
      route[index]!,
      legs[index]!,
      legs[index - 1]!,
      index < route.length - 1,
      false,
      opening.joins,
    );
  }
  return { ...opening, table: legs.at(-1)!, legs };
}
