import type { Row } from '../database/dialects/dialect.js';
import type { Engine } from '../database/engine.js';
import { execute } from '../database/execute.js';
import { keyId } from '../mapping/keys.js';
import type { Key } from '../mapping/keys.js';
import { isText } from '../mapping/value-types.js';
import { NO_MEMBERS } from '../records/attach.js';
import type { Members } from '../records/attach.js';
import { copyRow } from '../records/hydrate.js';
import type { Hydrator } from '../records/hydrate.js';
import type { Rec } from '../records/state.js';
import { chunksOf, mostKeys, mostTableKeys } from '../sql/chunks.js';
import { isCompound, isNone, isSliced, withDefaults } from '../sql/query.js';
import type { Query } from '../sql/query.js';
import type { Layout } from '../sql/records.js';
import { lastQuery, withLastQuery } from '../sql/route.js';
import type { Route } from '../sql/route.js';
import { uniqueBy } from '../support/lists.js';
import { createOrigin, joinReader, markSiblings, recordReader, rowIdentifier, keyReader } from './rows.js';
import { compileMembers } from './templates.js';

export interface FetchOptions {
  /** Owners of one row get one object, as in a preload. Lazy loads that merely share a statement must not. */
  readonly share: boolean;
  readonly withJoinRecords?: boolean;
  readonly strict?: boolean | undefined;
  /** Receives each record's place in the statement's order. */
  readonly ranks?: Map<Rec, number>;
}

export interface Fetched {
  /** For each key, in their order. */
  readonly members: Members[];
  /** Every record once, in the order of its first owner. */
  readonly all: Rec[];
}

/** The rows of all statements, and for each distinct key the numbers of its rows. */
interface Grouped {
  rows: Row[];
  readonly groups: (number[] | undefined)[];
  readonly layout: Layout;
  readonly read: Hydrator;
}

/**
 * Whether the database must say which key each row matched: for text, which its collation compares;
 * for composite keys, whose IN lists scale badly; and where `anyOf` rows must be ranked for each owner.
 */
function needsKeyTable(route: Route): boolean {
  const { hop, sealed } = route[0]!;
  const columns = hop.to[0]!;
  return (
    columns.length > 1 ||
    isText(columns[0]!.type) ||
    (hop.to.length > 1 && (sealed !== undefined || isCompound(lastQuery(route))))
  );
}

/** Adds each row's number to the groups of its owners. `placesOf` has a function for each key that may name one. */
function sortRows(
  { rows, groups }: Grouped,
  from: number,
  placesOf: readonly ((row: Row) => number | undefined)[],
): void {
  for (let number = from; number < rows.length; number++) {
    for (const placeOf of placesOf) {
      const place = placeOf(rows[number]!);
      if (place === undefined) continue;
      const group = groups[place];
      if (!group) groups[place] = [number];
      // Under `anyOf`, a row may name one owner twice.
      else if (group[group.length - 1] !== number) group.push(number);
    }
  }
}

async function fetchRows(
  engine: Engine,
  route: Route,
  keys: readonly Key[],
  places: Map<unknown, number>,
  withJoins: boolean,
): Promise<Grouped> {
  const columns = route[0]!.hop.to[0]!;
  const report = keys.length === 1 ? 'none' : needsKeyTable(route) ? 'positions' : 'values';
  let grouped: Grouped | undefined;
  let end = 0;

  for (const chunk of chunksOf(keys, (report === 'positions' ? mostTableKeys : mostKeys)(columns.length))) {
    const start = end;
    end += chunk.length;
    const { statement, layout } = compileMembers(engine, route, { kind: 'keys', keys: chunk, report }, withJoins);
    const result = await execute(engine, statement);
    grouped ??= { rows: [], groups: keys.map(() => undefined), layout, read: recordReader(layout, result) };
    const from = grouped.rows.length;
    grouped.rows = from === 0 ? result.rows : grouped.rows.concat(result.rows);

    const placesOf = layout.owner.map((positions) => {
      if (report === 'positions') return (row: Row) => start + Number(row[positions[0]!]);
      const idOf = keyReader(positions, columns);
      return (row: Row) => {
        const place = places.get(idOf(row));
        // Under `anyOf`, a row may also name an owner of another chunk, which fetches it again.
        return place !== undefined && place >= start && place < start + chunk.length ? place : undefined;
      };
    });
    sortRows(grouped, from, report === 'none' ? [() => 0] : placesOf);
  }
  return grouped!;
}

/** Join records differ between copies of a row, so DISTINCT is then applied in memory, or they are left out. */
export function planJoinRecords(route: Route, wanted: boolean): { route: Route; withJoins: boolean; dedupe: boolean } {
  const query = withDefaults(lastQuery(route));
  const dedupable = !isSliced(query) && query.selects.length === 0 && query.model.primaryKey.length > 0;
  const withJoins =
    wanted &&
    route.at(-2)?.query.model.modelClass !== undefined &&
    query.groups.length === 0 &&
    (!query.distinct || dedupable);
  const dedupe = withJoins && query.distinct;
  return { route: withLastQuery(route, dedupe ? { ...query, distinct: false } : query), withJoins, dedupe };
}

function assemble(
  engine: Engine,
  grouped: Grouped,
  places: readonly number[],
  query: Query,
  dedupe: boolean,
  mayRepeat: boolean,
  options: FetchOptions,
): Fetched {
  const { rows, groups, layout, read } = grouped;
  const origin = createOrigin(engine, query.strict ?? options.strict);
  const joinOrigin = createOrigin(engine, origin.strict);
  const readJoin = joinReader(layout);
  const identify = rowIdentifier(layout);
  const byIdentity = options.share && mayRepeat && identify ? new Map<unknown, Rec>() : undefined;
  const byNumber: (Rec | undefined)[] = new Array<Rec>(rows.length);
  const all: Rec[] = [];

  function recordAt(number: number): Rec {
    const row = rows[number]!;
    const made = byNumber[number];
    if (made && options.share) return made;
    const identity = byIdentity && identify!(row);
    let record = byIdentity?.get(identity);
    if (!record) {
      all.push((record = read(made ? copyRow(row) : row, origin)));
      byIdentity?.set(identity, record);
      options.ranks?.set(record, number);
    }
    return (byNumber[number] = record);
  }

  const members = places.map((place): Members => {
    const group = place < 0 ? undefined : groups[place];
    if (!group) return NO_MEMBERS;
    const numbers = dedupe ? uniqueBy(group, (number) => identify!(rows[number]!)) : group;
    const records = numbers.map(recordAt);
    if (!readJoin) return { records };
    // Reversed, so that a member that is linked twice keeps its first join record.
    return {
      records,
      joins: new Map(
        numbers
          .map((number, index) => [records[index]!, readJoin(copyRow(rows[number]!), joinOrigin)] as const)
          .reverse(),
      ),
    };
  });
  markSiblings(origin, all);
  return { members, all };
}

/** The members for each key, by as few statements as the limits allow. The whole route must be in this database. */
export async function fetchByKeys(
  engine: Engine,
  given: Route,
  keys: readonly Key[],
  options: FetchOptions,
): Promise<Fetched> {
  const { route, withJoins, dedupe } = planJoinRecords(given, options.withJoinRecords === true);
  const query = lastQuery(route);
  const columns = route[0]!.hop.to[0]!;
  const placeOf = new Map<unknown, number>();
  const distinct: Key[] = [];
  const places = keys.map((key) => {
    if (key === null) return -1;
    const id = keyId(key, columns);
    let place = placeOf.get(id);
    if (place === undefined) placeOf.set(id, (place = distinct.push(key) - 1));
    return place;
  });
  if (distinct.length === 0 || isNone(query)) return { members: keys.map(() => NO_MEMBERS), all: [] };

  const grouped = await fetchRows(engine, route, distinct, placeOf, withJoins);
  const mayRepeat =
    route.length > 1 ||
    route[0]!.sealed !== undefined ||
    route[0]!.hop.to.length > 1 ||
    needsKeyTable(route) ||
    query.joins.length > 0;
  return assemble(engine, grouped, places, query, dedupe, mayRepeat, options);
}
