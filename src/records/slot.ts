import type { Association } from '../mapping/association.js';
import type { Dictionary } from '../support/values.js';
import { fieldsOf, stateOf } from './state.js';
import type { Rec } from './state.js';

/** A record on its way into an association, with the join record that will hold it there. */
export interface Link {
  readonly owner: Rec;
  readonly record: Rec;
  join?: Rec | undefined;
}

/** Changes that wait for the owner's next save. */
export interface Staged {
  /** Links to make. Their records are among the slot's. */
  added: Link[];
  /** The slot's records are to be the only members. */
  replace: boolean;
  /** Ids whose records, once found, are to be the only members besides those added since. */
  ids?: readonly unknown[] | undefined;
  /** Nested attributes that need stored records first. */
  nested?: readonly Dictionary[] | undefined;
}

export const NO_RECORDS: Rec[] = Object.freeze([]) as unknown as Rec[];

/** What one record knows of one association. */
export class Slot {
  /** Members in memory, staged ones included. In place it is only ever appended to, and only for a collection. */
  records: Rec[] = NO_RECORDS;
  /** `partial` is a filtered preload, which is never taken for the whole collection. */
  load: 'none' | 'partial' | 'full' = 'none';
  /** The owner's foreign key when the records were put here. */
  key: unknown = undefined;
  staged: Staged | undefined = undefined;
  /** The join record behind each member of a through association. */
  joins: Map<Rec, Rec> | undefined = undefined;
  /** What `withCount` found. */
  count: number | undefined = undefined;

  constructor(
    readonly association: Association,
    readonly next: Slot | undefined,
  ) {}

  reset(): void {
    this.records = NO_RECORDS;
    this.load = 'none';
    this.staged = this.joins = this.count = undefined;
  }

  add(record: Rec): void {
    if (this.records === NO_RECORDS) this.records = [record];
    else this.records.push(record);
  }

  stage(): Staged {
    return (this.staged ??= { added: [], replace: false });
  }

  /** Returns a function that puts the slot back as it is now. Lists are only appended to, so their lengths are enough. */
  checkpoint(): () => void {
    const { records, load, key, staged, joins, count } = this;
    const { length } = records;
    const stagedThen = staged && { ...staged };
    const addedLength = staged?.added.length;
    return () => {
      const restored = stagedThen && { ...stagedThen, added: stagedThen.added.slice(0, addedLength) };
      Object.assign(this, { records: records.slice(0, length), load, key, staged: restored, joins, count });
    };
  }
}

/** A loaded parent, in one slot for all its freshly loaded children. Each takes a copy once it uses any association. */
export class SharedSlot extends Slot {
  constructor(association: Association, parent: Rec, firstChild: Rec) {
    super(association, undefined);
    this.records = [parent];
    this.load = 'full';
    this.key = currentKey(firstChild, association);
  }

  copy(): Slot {
    const slot = new Slot(this.association, undefined);
    slot.records = this.records;
    slot.load = this.load;
    slot.key = this.key;
    return slot;
  }
}

/** Changes whenever the owner's own foreign key does. */
export function currentKey(owner: Rec, { staleWith }: Association): unknown {
  if (staleWith.length === 0) return undefined;
  const fields = fieldsOf(owner);
  const first = fields[staleWith[0]!.property];
  if (staleWith.length === 1 && (typeof first !== 'object' || first === null)) return first;
  return JSON.stringify(
    staleWith.map(({ property }) => fields[property]),
    (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value),
  );
}

/** The slot, if the association was ever used. One that was filled for another foreign key is emptied first. */
export function findSlot(owner: Rec, association: Association): Slot | undefined {
  const state = stateOf(owner);
  if (state.slots instanceof SharedSlot) state.slots = state.slots.copy();
  let slot = state.slots;
  while (slot && slot.association !== association) slot = slot.next;
  if (slot && association.staleWith.length > 0) {
    const key = currentKey(owner, association);
    if (key !== slot.key) slot.reset();
    slot.key = key;
  }
  return slot;
}

export function slotOf(owner: Rec, association: Association): Slot {
  const found = findSlot(owner, association);
  if (found) return found;
  const state = stateOf(owner);
  const slot = (state.slots = new Slot(association, state.slots));
  slot.key = currentKey(owner, association);
  return slot;
}

/** The slots in use, in the order in which their associations were declared. */
export function slotsOf(owner: Rec): Slot[] {
  const { slots, meta } = stateOf(owner);
  if (!slots) return [];
  if (!slots.next) return [findSlot(owner, slots.association)!];
  const found: Slot[] = [];
  for (const association of meta.associations.values()) {
    const slot = findSlot(owner, association);
    if (slot) found.push(slot);
  }
  return found;
}

/** Fills a singular association. The list may be shared between slots. */
export function hold(owner: Rec, association: Association, records: Rec[]): Slot {
  const slot = slotOf(owner, association);
  slot.records = records;
  slot.load = 'full';
  slot.staged = undefined;
  return slot;
}
