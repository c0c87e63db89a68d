import { needColumn } from '../mapping/hops.js';
import type { Column } from '../mapping/column.js';
import { isText } from '../mapping/value-types.js';
import { hasValue } from '../records/changes.js';
import { metaOfRecord, modelEngine, storedValue } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { chunksOf, mostKeys } from '../sql/chunks.js';
import { Increment, nextVersion } from '../sql/mutations.js';
import { keyIn, rowsByKey } from '../sql/query.js';
import { cached, groupBy } from '../support/lists.js';
import type { Operation } from './operation.js';
import { isMoved, parentOf, tendedParents } from './parents.js';
import type { Parent } from './parents.js';
import { changeRows } from './rows.js';

interface Shift extends Parent {
  readonly by: number;
}

/** Follows an increment that the database has made. */
export function addInMemory(op: Operation, record: Rec, column: Column | undefined, by: number): void {
  if (!column || !hasValue(record, column)) return;
  const value = storedValue(record, column) as number | bigint | null;
  op.journal.store(
    record,
    column,
    column.type.name === 'bigint' ? BigInt(value ?? 0) + BigInt(by) : Number(value) + by,
  );
}

function isDoomed(op: Operation, { hop, id, known }: Parent): boolean {
  if (known.some((parent) => op.progress.doomOf(parent))) return true;
  return hop.to[0] === hop.target.primaryKey && op.progress.doomed.get(hop.target.base)?.has(id) === true;
}

function netShifts(shifts: readonly Shift[]): Shift[] {
  const totals = [...groupBy(shifts, ({ id }) => id).values()].map((same) => ({
    ...same[0]!,
    by: same.reduce((sum, { by }) => sum + by, 0),
    known: [...new Set(same.flatMap(({ known }) => known))],
  }));
  return totals.filter(({ by }) => by !== 0);
}

/** One statement for all parents, which takes their locks in one order whichever way children move between them. */
async function applyShifts(op: Operation, shifts: readonly Shift[]): Promise<void> {
  const { association, hop } = shifts[0]!;
  const { target } = hop;
  const columns = hop.to[0]!;
  const holder = target.family.find((model) => model.findColumn(association.counter!)) ?? target;
  const counter = needColumn(association, holder, association.counter, 'column', 'counterCache');
  // Two spellings of a text key may be one row, which a single statement would change only once.
  // Other keys are listed in the condition and again in the CASE, so their lists are kept short.
  const most = columns.some(({ type }) => isText(type)) ? 1 : Math.floor(mostKeys(columns.length) / 4);
  for (const chunk of chunksOf(shifts, most, ({ key }) => key)) {
    const byAmount = [...groupBy(chunk, ({ by }) => by)];
    const amounts = byAmount.map(([by, same]) =>
      byAmount.length === 1
        ? { by }
        : {
            by,
            when: keyIn(
              columns,
              same.map(({ key }) => key),
            ),
          },
    );
    const version = nextVersion(target.lockColumn);
    await changeRows(
      modelEngine(target, op.engine),
      [
        rowsByKey(
          target,
          chunk.map(({ key }) => key),
          columns,
        ),
      ],
      [[counter, new Increment(amounts)], ...version],
    );
  }
  for (const { known, by } of shifts) {
    for (const parent of known) {
      addInMemory(op, parent, metaOfRecord(parent).findColumn(counter.property), by);
      addInMemory(op, parent, target.lockColumn, 1);
    }
  }
}

/**
 * Moves the counters for rows that are about to be written. It goes first because MySQL's foreign keys
 * share-lock the parent, and two children that each held that lock would deadlock over the counter.
 * Stored keys must be current, and `columns` limits an update to the keys that it writes.
 */
export async function shiftCounters(
  op: Operation,
  records: readonly Rec[],
  action: 'create' | 'update' | 'destroy',
  columns?: readonly Column[],
): Promise<void> {
  const shifts = new Map<Parent['hop'], Shift[]>();
  for (const record of records) {
    for (const association of tendedParents(metaOfRecord(record))) {
      if (!association.counter || (action === 'update' && !isMoved(record, association))) continue;
      if (columns && !association.staleWith.some(({ name }) => columns.some((column) => column.name === name)))
        continue;
      const before = action === 'create' ? undefined : parentOf(op, record, association, 'stored');
      const after = action === 'destroy' ? undefined : parentOf(op, record, association, 'assigned');
      if (before && !isDoomed(op, before)) cached(shifts, before.hop, () => []).push({ ...before, by: -1 });
      if (after) cached(shifts, after.hop, () => []).push({ ...after, by: 1 });
    }
  }
  for (const net of [...shifts.values()].map(netShifts)) if (net.length > 0) await applyShifts(op, net);
}
