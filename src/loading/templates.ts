import type { Engine } from '../database/engine.js';
import type { Statement } from '../database/send.js';
import type { Layout } from '../sql/records.js';
import { along, isReused } from '../sql/route.js';
import type { Anchor, Route } from '../sql/route.js';
import { cached } from '../support/lists.js';
import { compileRecords } from './rows.js';

interface Compiled {
  readonly statement: Statement;
  readonly layout: Layout;
}

// Beyond this, reading the rows dwarfs building the statement.
const MOST_KEYS = 100;

const templates = new WeakMap<Engine, WeakMap<Route, Map<string, Compiled>>>();

/**
 * The select of some owners' members. For an association without scopes only the keys change from one use to the next,
 * so its SQL is kept, for each way in which the dialect writes them.
 */
export function compileMembers(
  engine: Engine,
  route: Route,
  anchor: Extract<Anchor, { kind: 'keys' }>,
  withJoins: boolean,
): Compiled {
  const { keys, report } = anchor;
  const compile = (): Compiled => compileRecords(engine, along(route, anchor), withJoins);
  const [column, ...otherColumns] = route[0]!.hop.to.flat();
  // A subclass that is registered later changes the columns and the types that are selected.
  const plain =
    isReused(route) &&
    otherColumns.length === 0 &&
    report !== 'positions' &&
    !route.some(({ query }) => query.model.typeColumn);
  if (!plain || keys.length > MOST_KEYS) return compile();

  const { dialect } = engine;
  const values = keys.map((key) => dialect.nativeValue(column!.type.encode(key)));
  const { sql, bindings } = values.length === 1 ? dialect.operand(values[0]) : dialect.inList('', values);
  const known = cached(
    cached(templates, engine, () => new WeakMap()),
    route,
    () => new Map(),
  );
  const shape = `${report} ${withJoins} ${sql}`;
  const template = known.get(shape);
  if (template) return { layout: template.layout, statement: { ...template.statement, bindings } };

  const compiled = compile();
  // Only a statement that binds nothing but the keys can take others. The keys are not kept, as they may be secrets.
  if (compiled.statement.bindings.length === bindings.length)
    known.set(shape, { ...compiled, statement: { ...compiled.statement, bindings: [] } });
  return compiled;
}
