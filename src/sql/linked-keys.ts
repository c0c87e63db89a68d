import type { Engine } from '../database/engine.js';
import { raw } from '../database/fragment.js';
import type { Statement } from '../database/send.js';
import type { Habtm } from '../mapping/association.js';
import type { Key } from '../mapping/keys.js';
import { TableScope } from './compiler.js';
import { renderKeys } from './conditions.js';
import { columnTerms, rowsByKey } from './query.js';
import type { Condition } from './query.js';
import { createCompiler } from './select.js';
import { compileRecords } from './templates.js';

/** The member's key in each of an owner's join rows. */
export function linkedKeysStatement(engine: Engine, { toJoin, fromJoin }: Habtm, ownerKey: Key): Statement {
  const query = { ...rowsByKey(toJoin.target, [ownerKey], toJoin.to[0]), selects: columnTerms(fromJoin.from) };
  return compileRecords(engine, { query }).statement;
}

/**
 * The same, locking the owner and then those rows. An owner without any gives a null, and one that is gone no row.
 * For MySQL alone, where a locking read sees what was committed while it waited. Keys must have one column.
 */
export function lockingLinkedKeysStatement(engine: Engine, { toJoin, fromJoin }: Habtm, ownerKey: Key): Statement {
  const compiler = createCompiler(engine);
  const scope = new TableScope();
  const owners = scope.add(toJoin.source);
  const links = scope.add(toJoin.target);
  const linked = `${compiler.reference(links, toJoin.to[0]![0]!)} = ${compiler.reference(owners, toJoin.from[0]!)}`;
  const from = `${compiler.tableAs(owners.model, owners.alias)} left join ${compiler.tableAs(links.model, links.alias)} on ${linked}`;
  const select = `select ${compiler.selectable(links, fromJoin.from[0]!)} from ${from}`;
  const { sql, bindings } = raw`${select} where ${renderKeys(compiler, owners, toJoin.from, [ownerKey])} for update`;
  return { sql, bindings, effect: 'lock', subjects: compiler.subjects };
}

/**
 * Picks these members' rows in a way that no index serves, so that a statement on the join table goes by the owner's.
 * MariaDB would otherwise prefer the members' index, which is slower, and lock gaps that other owners need.
 */
export function unindexedMembers(engine: Engine, { toJoin, fromJoin }: Habtm, keys: readonly Key[]): Condition {
  const matches = renderKeys(createCompiler(engine), new TableScope().add(toJoin.target), fromJoin.from, keys);
  return { kind: 'sql', sql: raw`(${matches}) is true` };
}
