import type { Association } from '../mapping/association.js';
import { hasChanges } from '../records/changes.js';
import { firstSlot, freshened, slotsOf } from '../records/slot.js';
import type { Link, Slot } from '../records/slot.js';
import { isMarked, isNew, isPersisted, stateOf } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { append } from '../support/lists.js';
import type { Progress } from './operation.js';

/** One owner's slot. */
export interface Holding {
  readonly owner: Rec;
  readonly slot: Slot;
  /** Join records that were staged beside a replacement of the members, and whose members therefore stay. */
  joins?: readonly Rec[];
}

/** The slots that these records use of the wanted associations, by association in the order declared. */
export function holdingsOf<A extends Association>(
  records: readonly Rec[],
  wanted: (association: Association) => association is A,
): [A, Holding[]][];
export function holdingsOf(
  records: readonly Rec[],
  wanted: (association: Association) => boolean,
): [Association, Holding[]][];
export function holdingsOf(
  records: readonly Rec[],
  wanted: (association: Association) => boolean,
): [Association, Holding[]][] {
  const holdings = new Map<Association, Holding[]>();
  for (let index = 0; index < records.length; index++) {
    const owner = records[index]!;
    for (let slot = firstSlot(owner); slot; slot = slot.next)
      if (wanted(slot.association)) append(holdings, slot.association, { owner, slot: freshened(owner, slot) });
  }
  if (holdings.size < 2) return [...holdings];
  const declared = [...new Set(records.map((record) => stateOf(record).meta))].flatMap(({ associations }) => [
    ...associations.values(),
  ]);
  return [...holdings].sort(([a], [b]) => declared.indexOf(a) - declared.indexOf(b));
}

/** Whether the slot has no member beyond those of these links. */
export function holdsOnly({ records }: Slot, links: readonly Link[]): boolean {
  return records.every((record, index) => record === links[index]?.record);
}

function hasStagedWrites({ staged }: Slot): boolean {
  return (
    staged !== undefined &&
    (staged.replace || staged.added.length > 0 || staged.ids !== undefined || staged.nested !== undefined)
  );
}

function hasOwnWrites(record: Rec): boolean {
  if (!isPersisted(record)) return isNew(record);
  return isMarked(record) || hasChanges(record) || slotsOf(record).some(hasStagedWrites);
}

/** Rails' `changed_for_autosave?`: whether saving the record would write anything, at any depth. It does not look past `from`. */
export function needsSaving({ leads }: Progress, record: Rec, from: Rec): boolean {
  if (hasOwnWrites(record)) return true;
  const lead = leads.get(record);
  if (lead?.from === from && hasOwnWrites(lead.to)) return true;

  const reachedFrom = new Map([[record, from]]);
  for (const current of reachedFrom.keys()) {
    if (current !== record && hasOwnWrites(current)) {
      // The save asks again at every step of the way, which on a long chain would be quadratic.
      for (let step = current; step !== from; step = reachedFrom.get(step)!)
        leads.set(step, { from: reachedFrom.get(step)!, to: current });
      return true;
    }
    for (const { association, records } of isPersisted(current) ? slotsOf(current) : []) {
      for (const member of association.autosave ? records : [])
        if (member !== from && !reachedFrom.has(member)) reachedFrom.set(member, current);
    }
  }
  return false;
}

export function isLeaving({ autosave }: Association, member: Rec): boolean {
  return autosave === true && isMarked(member);
}
