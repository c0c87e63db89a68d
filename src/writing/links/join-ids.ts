import { extendLocks } from '../../database/cluster-locks.js';
import type { Row } from '../../database/dialects/dialect.js';
import { execute } from '../../database/execute.js';
import type { Association, Habtm } from '../../mapping/association.js';
import { Uncastable } from '../../mapping/casts.js';
import type { Column } from '../../mapping/column.js';
import { keyId } from '../../mapping/keys.js';
import type { Key } from '../../mapping/keys.js';
import { isText } from '../../mapping/value-types.js';
import { reuse } from '../../records/attach.js';
import { findSlot, slotOf } from '../../records/slot.js';
import type { Slot } from '../../records/slot.js';
import { identityOf, metaOfRecord, modelEngine } from '../../records/state.js';
import type { Rec } from '../../records/state.js';
import { leadsToMember, linkedKeysStatement, lockingLinkedKeysStatement } from '../../sql/linked-keys.js';
import { isScoped } from '../../sql/route.js';
import type { Operation } from '../operation.js';
import { primaryKeyOf, vanished } from '../rows.js';
import { displacedFrom } from '../staging/replacements.js';
import { assertFound, lookUpTargets } from '../staging/resolve.js';
import { deleteLinks, insertLinks } from './join-table.js';
import { lockOwners, yieldsToOtherSide } from './locks.js';

// `setIds` on a `habtm` whose join rows say all there is to know, so that the members that leave need not be loaded.

/** No scope, subclass or collation decides who is a member, and no callback or other side's lock needs the records. */
export function isBareJoinTable({ engine }: Operation, association: Association): association is Habtm {
  if (association.kind !== 'habtm' || Object.keys(association.hooks).length > 0) return false;
  const { toJoin, target, path } = association;
  const { columns } = toJoin.target;
  const hasPlainKeys = columns.length === 2 && !columns.some(({ type }) => isText(type));
  const isWholeTable = !target.parent && !isScoped(path) && modelEngine(target, engine) === engine;
  return hasPlainKeys && isWholeTable && !yieldsToOtherSide(association);
}

/** Locks the owner, and reads the keys of its join rows as they are then. */
async function lockLinks(op: Operation, owner: Rec, association: Habtm): Promise<Row[]> {
  const { engine } = op;
  const key = primaryKeyOf(owner);
  op.noteLock([owner]);
  if (!op.freshness) {
    await lockOwners(op, [owner]);
    return (await execute(engine, linkedKeysStatement(engine, association, key))).rows;
  }
  // The join rows have to be read with a lock anyway, so one statement does both.
  const { rows } = await execute(engine, lockingLinkedKeysStatement(engine, association, key));
  if (rows.length === 0) throw vanished(owner);
  await extendLocks(engine, metaOfRecord(owner).table, [identityOf(owner)]);
  return rows;
}

/** A key that no record could have links nothing. */
function keysIn(rows: readonly Row[], { type }: Column): Key[] {
  const keys = rows.map((row) => (row[0] === null ? null : type.decode(row[0])));
  return keys.filter((key) => key !== null && !(key instanceof Uncastable));
}

function inMemory(slot: Slot | undefined): Rec[] {
  return [...(displacedFrom(slot) ?? []), ...(slot?.records ?? [])];
}

/** The snapshot will do, unless it lacks a member that is newer, or would set one in memory back. */
async function findTargets(op: Operation, owner: Rec, association: Habtm, ids: readonly unknown[]): Promise<Rec[]> {
  const lock = inMemory(findSlot(owner, association)).length > 0 ? op.freshness : undefined;
  let records = await lookUpTargets(owner, association, ids, lock);
  if (lock !== op.freshness && records.includes(undefined))
    records = await lookUpTargets(owner, association, ids, op.freshness);
  assertFound(association, ids, records);
  return records;
}

/** Leaves the slot as a load would. Members that stay are the objects that it held. */
function holdMembers(
  op: Operation,
  owner: Rec,
  association: Habtm,
  wanted: Rec[],
  linkCounts: Map<unknown, number>,
): void {
  const slot = op.journal.edit(slotOf(owner, association));
  const known = inMemory(slot).filter((own) => linkCounts.has(identityOf(own)));
  const { records } = reuse(known, { records: wanted });
  slot.reset();
  slot.load = 'full';
  for (const record of records)
    for (let links = linkCounts.get(identityOf(record)) ?? 1; links > 0; links--) slot.add(record);
}

/** Makes the records with these distinct ids the only members. */
export async function replaceJoinIds(
  op: Operation,
  owner: Rec,
  association: Habtm,
  ids: readonly unknown[],
): Promise<void> {
  const { key } = association.target;
  const linked = keysIn(await lockLinks(op, owner, association), key[0]!);
  const wanted = await findTargets(op, owner, association, ids);
  // Without a unique index, a member may have several join rows.
  const linkCounts = new Map<unknown, number>();
  linked.map((own) => keyId(own, key)).forEach((id) => linkCounts.set(id, (linkCounts.get(id) ?? 0) + 1));
  const wantedIds = new Set(wanted.map(identityOf));
  const leaving = linked.filter((own) => !wantedIds.has(keyId(own, key)));
  const joining = wanted.filter((record) => !linkCounts.has(identityOf(record)));

  holdMembers(op, owner, association, wanted, linkCounts);
  await deleteLinks(op, association, owner, leaving, leadsToMember(op.engine, association));
  await insertLinks(
    op,
    association,
    joining.map((record) => ({ owner, record })),
  );
}
