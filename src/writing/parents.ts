import { extendLocks } from '../database/cluster-locks.js';
import type { Lock } from '../database/dialects/dialect.js';
import { hopTo } from '../mapping/association.js';
import type { BelongsTo, Hop } from '../mapping/association.js';
import type { Column } from '../mapping/column.js';
import { castKey, keyId, readKey, readKeyId } from '../mapping/keys.js';
import type { Key } from '../mapping/keys.js';
import type { Meta } from '../mapping/meta.js';
import { hasValue, isChanged } from '../records/changes.js';
import { findSlot, slotsOf } from '../records/slot.js';
import { fieldsOf, identityOf, isPersisted, metaOfRecord, storedKey, storedValue } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { cached } from '../support/lists.js';
import type { Operation } from './operation.js';
import { byTable, engineOfBatch, rereadColumns } from './rows.js';

/** The row that a child's key points at. */
export interface Parent {
  readonly association: BelongsTo;
  readonly hop: Hop;
  readonly key: Key;
  readonly id: unknown;
  /** The objects of that row that the child leads to. */
  readonly known: readonly Rec[];
}

const tended = new WeakMap<Meta, readonly BelongsTo[]>();

/** The `belongsTo` associations whose parent is counted in or touched. */
export function tendedParents(model: Meta): readonly BelongsTo[] {
  return cached(tended, model, () =>
    [...model.associations.values()].filter(
      (association): association is BelongsTo =>
        association.kind === 'belongsTo' && Boolean(association.counter ?? association.touch),
    ),
  );
}

export function isMoved(child: Rec, association: BelongsTo): boolean {
  return association.staleWith.some((column) => isChanged(child, column));
}

/** Call before a record's dependents are read afresh, which cuts them off from the parents that they share with it. */
export function noteElders({ progress }: Operation, record: Rec): void {
  const held = slotsOf(record).flatMap(({ association, records }) => (association.kind === 'belongsTo' ? records : []));
  for (const parent of [...(progress.ownersOf.get(record) ?? []), ...held]) {
    if (!isPersisted(parent) || progress.doomOf(parent)) continue;
    const byId = cached(progress.elders, metaOfRecord(parent).base, () => new Map());
    // One object for each row, since every child may hold a copy of its own.
    if (!byId.has(identityOf(parent))) byId.set(identityOf(parent), parent);
  }
}

/** A type outside the declared list has no parent here, so that its row can still be repaired or destroyed. */
export function parentOf(
  op: Operation,
  child: Rec,
  association: BelongsTo,
  when: 'stored' | 'assigned',
): Parent | undefined {
  const { typeColumn, paths, ownerKey } = association;
  const type =
    typeColumn && (when === 'stored' ? storedValue(child, typeColumn) : fieldsOf(child)[typeColumn.property]);
  const base = [...paths.keys()].find(({ name }) => !typeColumn || name === type);
  if (!base) return undefined;
  const hop = hopTo(association, base);
  const columns = hop.to[0]!;
  const key = castKey((when === 'stored' ? storedKey : readKey)(child, ownerKey), columns);
  if (key === null) return undefined;
  const id = keyId(key, columns);
  const candidates = new Set([
    findSlot(child, association)?.records[0],
    ...(op.progress.ownersOf.get(child) ?? []),
    op.progress.elders.get(base)?.get(id),
  ]);
  const known = [...candidates].filter(
    (parent): parent is Rec =>
      parent !== undefined &&
      isPersisted(parent) &&
      metaOfRecord(parent).base === base &&
      readKeyId(parent, columns) === id,
  );
  return { association, hop, key, id, known };
}

/**
 * Locks rows, and brings their keys up to date, so that counters, touches and dependents follow what is
 * really stored and not what a stale copy remembers. Returns the records whose rows are gone.
 */
export async function lockRecords(
  op: Operation,
  records: readonly Rec[],
  lock: Lock,
  alsoRefresh: readonly Column[] = [],
): Promise<Set<Rec>> {
  const { locked } = op.progress;
  const gone = new Set<Rec>();
  const keys = new Map<Meta, Column[]>();
  const keysOf = (model: Meta): Column[] =>
    cached(keys, model, () => [
      ...[...model.associations.values()].flatMap(({ kind, counter, touch, dependent, staleWith }) =>
        kind === 'belongsTo' && (counter || touch || dependent) ? staleWith : [],
      ),
      ...alsoRefresh,
    ]);
  const isCurrent = (record: Rec): boolean =>
    (locked.has(record) || op.progress.hasInserted(record)) &&
    !(op.progress.isOvertaken && tendedParents(metaOfRecord(record)).length > 0);
  for (const group of byTable(records.filter((record) => !isCurrent(record))).values()) {
    op.noteLock(group);
    const copies = await rereadColumns(
      engineOfBatch(op, group),
      group,
      [...new Set(group.map(metaOfRecord))].flatMap(keysOf),
      lock,
    );
    await extendLocks(engineOfBatch(op, group), metaOfRecord(group[0]!).table, copies.keys());
    for (const record of group) {
      const copy = copies.get(identityOf(record));
      (copy ? locked : gone).add(record);
      if (!copy) locked.delete(record);
      for (const column of copy ? keysOf(metaOfRecord(record)) : [])
        refresh(op, record, column, fieldsOf(copy!)[column.property]);
    }
  }
  return gone;
}

function refresh(op: Operation, record: Rec, column: Column, value: unknown): void {
  const unchanged = hasValue(record, column) && keyId(storedValue(record, column), [column]) === keyId(value, [column]);
  if (!unchanged) op.journal.store(record, column, value);
}
