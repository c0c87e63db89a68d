import type { Association } from '../mapping/association.js';
import { hasChanges } from '../records/changes.js';
import { slotsOf } from '../records/slot.js';
import type { Slot } from '../records/slot.js';
import { isMarked, isNew, isPersisted, stateOf } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { append } from '../support/lists.js';

/** One owner's slot. */
export interface Holding {
  readonly owner: Rec;
  readonly slot: Slot;
}

/** The slots that are in use on any of these records, by association in the order declared. */
export function holdingsOf(records: readonly Rec[]): [Association, Holding[]][] {
  const holdings = new Map<Association, Holding[]>();
  for (const owner of records) for (const slot of slotsOf(owner)) append(holdings, slot.association, { owner, slot });
  if (records.length === 1 || holdings.size < 2) return [...holdings];
  const declared = [...new Set(records.map((record) => stateOf(record).meta))].flatMap(({ associations }) => [
    ...associations.values(),
  ]);
  return [...holdings].sort(([a], [b]) => declared.indexOf(a) - declared.indexOf(b));
}

export function hasStagedWrites({ staged }: Slot): boolean {
  return (
    staged !== undefined &&
    (staged.replace || staged.added.length > 0 || staged.ids !== undefined || staged.nested !== undefined)
  );
}

/** Rails' `changed_for_autosave?`: whether saving the record would write anything, at any depth. It does not look past `from`. */
export function needsSaving(record: Rec, from: Rec): boolean {
  const seen = new Set([from, record]);
  const queue = [record];
  for (const current of queue) {
    if (isNew(current) || (isPersisted(current) && (isMarked(current) || hasChanges(current)))) return true;
    for (const slot of isPersisted(current) ? slotsOf(current) : []) {
      if (hasStagedWrites(slot)) return true;
      for (const member of slot.association.autosave ? slot.records : [])
        if (!seen.has(member) && seen.add(member)) queue.push(member);
    }
  }
  return false;
}

export function isLeaving({ autosave }: Association, member: Rec): boolean {
  return autosave === true && isMarked(member);
}
