import type { Engine } from '../database/engine.js';
import { execute } from '../database/execute.js';
import type { Statement } from '../database/send.js';
import { pathFrom } from '../mapping/association.js';
import type { Key } from '../mapping/keys.js';
import type { Meta } from '../mapping/meta.js';
import { setInverses } from '../records/attach.js';
import { hydratorFor } from '../records/hydrate.js';
import type { Hydrator } from '../records/hydrate.js';
import { modelEngine, recordEngine } from '../records/state.js';
import type { Origin, Rec } from '../records/state.js';
import { blankQuery, isNone, keyIn, where, withDefaults } from '../sql/query.js';
import type { Query } from '../sql/query.js';
import { refine, routeOf, withQuery } from '../sql/route.js';
import type { Source } from '../sql/route.js';
import { compileRecords } from '../sql/templates.js';
import { cached } from '../support/lists.js';
import { reachMembers } from './members.js';
import { preloadAll } from './preload.js';
import { createOrigin, selectRecords } from './rows.js';
import { anchorOf } from './siblings.js';

interface Finder {
  readonly statement: Statement;
  readonly read: Hydrator;
  readonly origin: Origin;
}

const finders = new WeakMap<Engine, WeakMap<Meta, Finder>>();

export function queryEngine({ model, via }: Query): Engine {
  return modelEngine(model, via && recordEngine(via.owner));
}

/** Where a query runs, and what it selects from, with its default scope applied. */
export async function prepare(query: Query): Promise<[Engine, Source]> {
  const { model, via } = query;
  model.check();
  if (!via) return [modelEngine(model), { query: withDefaults(query) }];
  const route = refine(routeOf(pathFrom(via.association, via.owner)!, via.owner), query);
  const [engine, source] = await reachMembers(recordEngine(via.owner), route, [via.owner]);
  return [engine, withQuery(source, withDefaults(source.query))];
}

export async function loadSource(engine: Engine, source: Source): Promise<Rec[]> {
  const { query } = source;
  if (isNone(query)) return [];
  const records = await selectRecords(engine, source);
  if (query.preloads.length > 0)
    await preloadAll(records, query.preloads, { strict: query.strict, anchor: anchorOf(records) });
  return records;
}

export async function loadRecords(query: Query): Promise<Rec[]> {
  const [engine, source] = await prepare(query);
  const records = await loadSource(engine, source);
  if (query.via) setInverses(query.via.owner, query.via.association, records);
  return records;
}

/** Whether the statement that finds this key is the same as for any other, but for its one value. */
export function isPlainFind(query: Query, key: Key): boolean {
  const { model } = query;
  const small = typeof key === 'string' || (typeof key === 'number' && Math.abs(key) < 2 ** 31);
  return small && query === blankQuery(model) && !model.defaultScope && !model.typeColumn;
}

/** The commonest query of all, with its SQL built once. */
export async function findPlainly(model: Meta, key: Key): Promise<Rec | undefined> {
  const engine = modelEngine(model);
  const { statement, read, origin } = cached(
    cached(finders, engine, () => new WeakMap()),
    model,
    () => {
      model.check();
      const compiled = compileRecords(engine, { query: where(blankQuery(model), keyIn(model.key, [key])) });
      return {
        statement: compiled.statement,
        read: hydratorFor(model, compiled.layout.names),
        origin: createOrigin(engine, undefined),
      };
    },
  );
  const bindings = [engine.dialect.nativeValue(model.key[0]!.type.encode(key))];
  const [row] = (await execute(engine, { sql: statement.sql, bindings, effect: 'read', subjects: statement.subjects }))
    .rows;
  return row && read(row, origin);
}
