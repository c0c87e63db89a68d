import type { Association } from '../../mapping/association.js';
import { parentSidesOf } from '../../mapping/inverses.js';
import { NO_RECORDS, findSlot, hold, slotOf } from '../../records/slot.js';
import type { Link, Slot } from '../../records/slot.js';
import { identityOf, isNew, stateOf } from '../../records/state.js';
import type { Rec } from '../../records/state.js';
import { uniqueBy } from '../../support/lists.js';
import { directly, pointAtOwner, release } from './pointers.js';
import type { Editor } from './pointers.js';
import { noteReplacement, reserveSeat } from './replacements.js';

/** Makes the link for a record, with its join record if the association has one. */
export type MakeLink = (record: Rec) => Link;

const keyed = new WeakSet<Link>();

/** Whether staging gave the record its owner's key, so that the record's own save makes the link. */
export function isKeyed(link: Link): boolean {
  return keyed.has(link);
}

/** Only a through association can hold one record twice. */
export function allowsRepeats(association: Association): boolean {
  return association.kind === 'through' && association.many && !association.unique;
}

/** Drops staged links, with their join records. */
export function unstage(editor: Editor, owner: Rec, association: Association, drop: (link: Link) => boolean): void {
  const slot = findSlot(owner, association);
  const dropped = slot?.staged?.added.filter(drop) ?? [];
  if (dropped.length === 0) return;
  const records = new Set(dropped.map(({ record }) => record));
  editor.edit(slot!);
  slot!.staged!.added = slot!.staged!.added.filter((link) => !drop(link));
  slot!.records = slot!.records.filter((record) => !records.has(record));
  if (association.kind === 'has') for (const record of records) release(editor, owner, association, record);
  if (association.kind !== 'through') return;
  const joins = new Set(dropped.map(({ join }) => join));
  unstage(editor, owner, association.through, ({ record }) => joins.has(record));
}

/** Drops staged records that have been destroyed since. A singular association then keeps what it has stored. */
export function unstageDestroyed(owner: Rec, slot: Slot): void {
  const isDestroyed = (record: Rec | undefined): boolean =>
    record !== undefined && stateOf(record).status === 'destroyed';
  const { association, staged } = slot;
  if (!staged || association.kind === 'belongsTo') return;
  if (staged.replace && slot.records.some(isDestroyed)) {
    if (!association.many) return slot.reset();
    slot.records = slot.records.filter((record) => !isDestroyed(record));
  }
  unstage(directly, owner, association, ({ record, join }) => isDestroyed(record) || isDestroyed(join));
}

function stageLink(association: Association, link: Link): void {
  const { owner, record, join } = link;
  const slot = slotOf(owner, association);
  if (association.kind === 'has') {
    const [inverse] = parentSidesOf(association);
    // A stored record keeps its key until the save, but must already pass as belonging to a new owner.
    if (!isNew(record)) {
      if (inverse) hold(record, inverse, [owner]).stage();
    } else if (!inverse || !isNew(owner) || findSlot(record, inverse)?.records[0] !== owner) {
      pointAtOwner(directly, owner, association, record);
    }
    if (isNew(record) && !isNew(owner)) keyed.add(link);
    if (!association.many && !isNew(owner)) reserveSeat(record, { owner, association });
  }
  if (association.kind === 'through' && join && findSlot(owner, association.through)?.records.at(-1) !== join) {
    stageAdd(owner, association.through, [join], (joinRecord) => ({ owner, record: joinRecord }), true);
  }
  slot.stage().added.push(link);
}

/** Makes these the only members at the owner's next save. */
export function stageReplace(owner: Rec, association: Association, given: readonly Rec[], makeLink: MakeLink): void {
  const records = uniqueBy(given, identityOf);
  const wanted = new Set(records);
  unstage(directly, owner, association, ({ record }) => !wanted.has(record));
  const slot = slotOf(owner, association);
  if (!isNew(owner)) noteReplacement(slot);
  const staged = slot.stage();
  const linked = new Set(staged.added.map(({ record }) => record));
  // Which links a stored owner lacks is only known at the save. A new child needs its key now, to be valid.
  for (const record of records)
    if (!linked.has(record) && (isNew(owner) || (isNew(record) && association.kind === 'has')))
      stageLink(association, makeLink(record));
  Object.assign(staged, { replace: !isNew(owner), ids: undefined, nested: undefined });
  slot.records = records;
  slot.load = 'full';
  slot.count = undefined;
}

/** Adds to a collection, or replaces the one record of a singular association. */
export function stageAdd(
  owner: Rec,
  association: Association,
  records: readonly Rec[],
  makeLink: MakeLink,
  areFresh = false,
): void {
  if (!association.many) return stageReplace(owner, association, records, makeLink);
  const slot = slotOf(owner, association);
  // One new record at a time is how a loop adds them, and needs no index of the whole list.
  const isFresh = areFresh || (records.length === 1 && isNew(records[0]!) && !slot.records.includes(records[0]!));
  const present = isFresh || allowsRepeats(association) ? undefined : new Set(slot.records.map(identityOf));
  for (const record of records) {
    if (present?.has(identityOf(record))) continue;
    present?.add(identityOf(record));
    stageLink(association, makeLink(record));
    slot.add(record);
  }
}

export function stageIds(owner: Rec, association: Association, ids: readonly unknown[]): void {
  unstage(directly, owner, association, () => true);
  const slot = slotOf(owner, association);
  noteReplacement(slot);
  if (slot.staged?.replace) Object.assign(slot, { records: NO_RECORDS, load: 'none' });
  slot.staged = { added: [], replace: false, ids };
}
