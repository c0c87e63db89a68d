import type { Association } from '../../mapping/association.js';
import { parentSidesOf } from '../../mapping/inverses.js';
import { NO_RECORDS, findSlot, hold, slotOf } from '../../records/slot.js';
import type { Link } from '../../records/slot.js';
import { identityOf, isNew } from '../../records/state.js';
import type { Rec } from '../../records/state.js';
import { uniqueBy } from '../../support/lists.js';
import { directly, pointAtOwner, release } from './pointers.js';
import type { Editor } from './pointers.js';

/** Makes the link for a record, with its join record if the association has one. */
export type MakeLink = (record: Rec) => Link;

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

function stageLink(association: Association, link: Link): void {
  const { owner, record, join } = link;
  const slot = slotOf(owner, association);
  if (association.kind === 'has') {
    const [inverse] = parentSidesOf(association);
    // A stored record keeps its key until the save, but must already pass as belonging to a new owner.
    if (isNew(record)) pointAtOwner(directly, owner, association, record);
    else if (inverse) hold(record, inverse, [owner]).stage();
  }
  if (association.kind === 'through' && join && findSlot(owner, association.through)?.records.at(-1) !== join) {
    stageAdd(owner, association.through, [join], (joinRecord) => ({ owner, record: joinRecord }));
  }
  slot.stage().added.push(link);
}

/** Makes these the only members at the owner's next save. */
export function stageReplace(owner: Rec, association: Association, given: readonly Rec[], makeLink: MakeLink): void {
  const records = uniqueBy(given, identityOf);
  const wanted = new Set(records);
  unstage(directly, owner, association, ({ record }) => !wanted.has(record));
  const slot = slotOf(owner, association);
  const staged = slot.stage();
  const linked = new Set(staged.added.map(({ record }) => record));
  // Which stored records a stored owner lacks is only known at the save.
  for (const record of records)
    if (!linked.has(record) && (isNew(owner) || isNew(record))) stageLink(association, makeLink(record));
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
  const present = areFresh || allowsRepeats(association) ? undefined : new Set(slot.records.map(identityOf));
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
  if (slot.staged?.replace) Object.assign(slot, { records: NO_RECORDS, load: 'none' });
  slot.staged = { added: [], replace: false, ids };
}
