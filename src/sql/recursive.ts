import type { Engine } from '../database/engine.js';
import { raw } from '../database/fragment.js';
import type { Statement } from '../database/send.js';
import type { Key } from '../mapping/keys.js';
import { isText } from '../mapping/value-types.js';
import { keyTable } from './from.js';
import { where, withDefaults } from './query.js';
import { projectRecords } from './records.js';
import type { Layout } from './records.js';
import { allowingRepeats, along, lastQuery, seal, withLastQuery } from './route.js';
import type { Anchor, Route } from './route.js';
import { createCompiler, readStatement } from './select.js';

// Rows that carry a depth are no longer equal, so a cycle repeats them at every level. Past this, the loader trims instead.
const DEEPEST_COUNTED = 64;

/**
 * One statement for all that is reachable from these keys. The CTE finds the owner keys that are reached, each once,
 * which is what ends cycles; the select then loads the members of all of them, as a preload would.
 */
export function selectRecursively(
  engine: Engine,
  route: Route,
  keys: readonly Key[],
  maxDepth: number | undefined,
  withJoinRecord: boolean,
): { statement: Statement; layout: Layout } {
  const compiler = createCompiler(engine);
  const { dialect } = compiler;
  const { from: columns, source } = route[0]!.hop;
  const counted = maxDepth !== undefined && maxDepth <= DEEPEST_COUNTED;
  compiler.use(lastQuery(route).model);

  // UNION would merge 'a' and 'A', and the loader could then not find the one that was dropped.
  const withSpellings = (references: readonly string[]): string[] => [
    ...references,
    ...references.filter((_, index) => isText(columns[index]!.type)).map((reference) => dialect.exactText(reference)),
  ];
  const keyNames = columns.map((_, index) => `k${index}`);
  const names = withSpellings(keyNames).map((_, index) => keyNames[index] ?? `spelling${index}`);
  const anchorAt = (alias: string, from: string, report: string[]): Anchor => ({
    kind: 'table',
    from,
    report,
    start: { alias, columns, references: keyNames.map((name) => `${alias}.${name}`) },
  });

  const starts = raw`select ${withSpellings(keyNames).join(', ')}${counted ? ', 1' : ''} from (${keyTable(compiler, source, columns, keys)}) as _starts`;
  const step = seal(allowingRepeats(route));
  const bounded = counted
    ? withLastQuery(step, where(lastQuery(step), { kind: 'sql', sql: raw`_reached.depth < ${String(maxDepth)}` }))
    : step;
  const onward = compiler.subselect(compiler, along(bounded, anchorAt('_reached', '_reached', [])), ({ table }) => {
    const references = withSpellings(columns.map((column) => compiler.reference(table, column)));
    return [...references, ...(counted ? ['_reached.depth + 1'] : [])].map((sql) => ({ sql }));
  });
  const cte = raw`_reached (${names.join(', ')}${counted ? ', depth' : ''}) as (${starts} union ${onward})`;

  const query = withDefaults(lastQuery(route));
  const { project, layout } = projectRecords(compiler, query, withJoinRecord);
  const reached = counted ? `(select distinct ${names.join(', ')} from _reached) as _owners` : '_reached as _owners';
  const owners = anchorAt(
    '_owners',
    reached,
    names.map((name) => `_owners.${name}`),
  );
  const members = compiler.subselect(compiler, along(withLastQuery(route, query), owners), project, true);
  return { statement: readStatement(compiler, dialect.recursive(cte, members), query), layout };
}
