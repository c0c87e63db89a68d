import { RecordInvalid, RecordNotSaved } from '../errors.js';
import { isOwning } from '../mapping/association.js';
import type { Association, BelongsTo, Owning } from '../mapping/association.js';
import { hasChanges } from '../records/changes.js';
import { findSlot, slotsOf } from '../records/slot.js';
import type { Link } from '../records/slot.js';
import { isMarked, isNew, isPersisted, metaOfRecord, pointsAt, rareOf } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { concatMap } from '../support/lists.js';
import { holdingsOf, holdsOnly, isLeaving, needsSaving } from './autosave.js';
import type { Holding } from './autosave.js';
import { linkerOf, removeMembers, replaceMembers, withoutExisting } from './links/collection.js';
import { joinedBySave } from './links/join-model.js';
import { lockOtherSide, lockOwners } from './links/locks.js';
import { replaceOne } from './links/singular.js';
import { addLinks, noteLinked, takeDue } from './links/slots.js';
import { savesAlone } from './operation.js';
import type { Operation } from './operation.js';
import { isMoved } from './parents.js';
import { assertCurrent, assertReachable } from './rows.js';
import { isKeyed } from './staging/members.js';
import { pointAtParent } from './staging/pointers.js';
import { blame, hasErrors, hasValidationCallbacks, invalid } from './validation/validate.js';

const isBelongsTo = (association: Association): association is BelongsTo => association.kind === 'belongsTo';

/** The invalid record that a join record was made for. The application staged that one, and knows nothing of the join. */
function joinedBy(owner: Rec, join: Rec): [Association, Rec] | undefined {
  for (const { association, staged } of slotsOf(owner)) {
    const link = staged?.added.find((added) => added.join === join && hasErrors(added.record));
    if (link) return [association, link.record];
  }
  return undefined;
}

/** A member that cannot be saved fails its owner, with an error that leads to it. */
async function onBehalfOf(
  association: Association,
  holdings: readonly Holding[],
  work: () => Promise<void>,
): Promise<void> {
  const members = holdings.map(({ slot }) => slot.records);
  const staged = holdings.map(({ slot }) => slot.staged?.added ?? []);
  try {
    await work();
  } catch (error) {
    const blamed =
      error instanceof RecordInvalid || (error instanceof RecordNotSaved && association.many && !association.autosave);
    if (!blamed) throw error;
    const failed: Rec = error.record;
    const member = staged.flat().find(({ join }) => join === failed)?.record ?? failed;
    const place = members.findIndex((records) => records.includes(member));
    const isOwnJoin =
      association.kind === 'through' &&
      holdings.length === 1 &&
      association.through.kind === 'has' &&
      association.through.target.includes(metaOfRecord(failed));
    if (place < 0 && !isOwnJoin) throw error;
    const { owner } = holdings[Math.max(place, 0)]!;
    const [at, culprit] = joinedBy(owner, failed) ?? [association, failed];
    blame(owner, at, culprit, members[place]?.indexOf(member) ?? 0);
    throw invalid(owner, error);
  }
}

/** Whether a new parent needs this new child's id, as a user's primary address does. The child's optional key then waits. */
function needsChildFirst(child: Rec, association: BelongsTo, parent: Rec): boolean {
  return (
    association.optional &&
    isNew(child) &&
    slotsOf(parent).some(
      (slot) => slot.association.kind === 'belongsTo' && !slot.association.optional && slot.records[0] === child,
    )
  );
}

async function saveParentsOf(op: Operation, association: BelongsTo, holdings: readonly Holding[]): Promise<void> {
  const { autosave } = association;
  const wanted = holdings.filter(({ owner, slot }) => {
    const parent = slot.records[0]!;
    if (isNew(parent)) return autosave !== false && !needsChildFirst(owner, association, parent);
    return autosave === true && !op.progress.saving.has(parent) && needsSaving(op.progress, parent, owner);
  });
  if (wanted.length > 0)
    await onBehalfOf(association, wanted, () => op.save(wanted.map(({ slot }) => slot.records[0]!)));
  for (const { owner, slot } of holdings) {
    const [parent] = slot.records;
    if (!slot.staged || !parent) continue;
    if (isPersisted(parent)) pointAtParent(op.journal, owner, association, parent);
    else if (autosave !== false) op.progress.postponed.push(() => closeCycle(op, owner, association, parent));
  }
}

async function closeCycle(op: Operation, child: Rec, association: BelongsTo, parent: Rec): Promise<void> {
  await op.save([parent]);
  if (!isPersisted(parent) || findSlot(child, association)?.records[0] !== parent) return;
  pointAtParent(op.journal, child, association, parent);
  await op.save([child]);
}

/** Saves what the records point at, and copies the keys. Returns parents to destroy once nothing points at them. */
export async function saveParents(op: Operation, records: readonly Rec[]): Promise<Rec[]> {
  const leaving: Rec[] = [];
  for (const [association, all] of holdingsOf(records, isBelongsTo)) {
    const staying: Holding[] = [];
    all.forEach((holding) => {
      const parent = holding.slot.records[0];
      if (parent && isMoved(holding.owner, association)) assertReachable(op, association, parent);
      if (parent && isLeaving(association, parent)) {
        pointAtParent(op.journal, holding.owner, association, null);
        if (isPersisted(parent)) leaving.push(parent);
      } else if (parent && (holding.slot.staged ?? association.autosave)) {
        staying.push(holding);
      }
    });
    if (staying.length > 0) await saveParentsOf(op, association, staying);
  }
  return leaving;
}

function unmark(op: Operation, record: Rec): void {
  rareOf(record).marked = false;
  op.journal.onUndo(() => (rareOf(record).marked = true));
}

async function removeLeaving(op: Operation, association: Owning, { owner, slot }: Holding): Promise<void> {
  const leaving = slot.records.filter((member) => isLeaving(association, member));
  if (leaving.length === 0) return;
  // Only the link goes, and the record may have others.
  if (association.kind !== 'has') op.progress.postponed.push(() => leaving.forEach((member) => unmark(op, member)));
  if (association.kind === 'through' && !association.many && !op.progress.hasInserted(owner))
    return await replaceOne(op, owner, association, undefined);
  const stored = association.kind === 'has' ? leaving.filter(isPersisted) : [];
  if (stored.length > 0) {
    await lockOwners(op, [owner]);
    await assertCurrent(op, stored);
  }
  const outcome = await removeMembers(op, owner, association, leaving, 'destroy');
  if (!Array.isArray(outcome)) throw outcome;
}

/** The staged links that the owner's save is to deal with. */
function dueLinks({ autosave }: Owning, { slot }: Holding): Link[] {
  return slot.staged?.added.filter(({ record }) => autosave !== false || !isNew(record)) ?? [];
}

/** Those that still need writing. One whose record was saved by itself is made already. */
function linksToWrite(op: Operation, association: Owning, owner: Rec, links: Link[]): Link[] {
  if (association.kind !== 'has' || op.progress.hasInserted(owner)) return links;
  const { to, from } = association.hop;
  // Once saved by itself, a record that points elsewhere was moved on purpose.
  return links.filter(
    (link) =>
      !isKeyed(link) || isNew(link.record) || (hasChanges(link.record) && pointsAt(link.record, to[0]!, owner, from)),
  );
}

async function writeLinks(op: Operation, association: Owning, staged: readonly Link[]): Promise<void> {
  if (staged.length === 0) return;
  let links = staged;
  const ofStoredOwners = association.unique
    ? staged.filter(({ owner, record }) => !op.progress.hasInserted(owner) && !isNew(record))
    : [];
  if (ofStoredOwners.length > 0) {
    await lockOtherSide(
      op,
      association,
      ofStoredOwners.map(({ record }) => record),
    );
    await lockOwners(
      op,
      ofStoredOwners.map(({ owner }) => owner),
    );
    links = await withoutExisting(op, association, staged);
    noteLinked(association, staged);
  }
  if (association.autosave && !association.validate) for (const { record } of links) op.progress.skipValidation(record);
  // Rails validates a collection's new member again as it inserts it, when its siblings are stored.
  for (const { record } of association.many && !association.autosave ? links : [])
    if (hasValidationCallbacks(metaOfRecord(record)) && !op.progress.saving.has(record))
      op.progress.verdicts.delete(record);
  await addLinks(op, association, linkerOf(association), links, true);
}

/** Writes the links, and saves the members that were edited. */
async function writeWithEdited(
  op: Operation,
  association: Owning,
  holdings: readonly Holding[],
  links: readonly Link[],
): Promise<void> {
  const linkOf = new Map(links.map((link) => [link.record, link]));
  const members = concatMap(holdings, ({ owner, slot }) =>
    slot.records.filter((member) => linkOf.has(member) || needsSaving(op.progress, member, owner)),
  );
  const edited = members.filter((member) => !linkOf.has(member));
  if (!association.validate) for (const member of edited) op.progress.skipValidation(member);

  if (edited.length > 0 && linkOf.size === links.length && members.some((member) => savesAlone(metaOfRecord(member)))) {
    // Callbacks see edited and new members in the collection's own order.
    for (const member of new Set(members))
      await (linkOf.has(member) ? writeLinks(op, association, [linkOf.get(member)!]) : op.save([member]));
  } else {
    await op.save(edited);
    await writeLinks(op, association, links);
  }
}

async function saveMembersOf(op: Operation, association: Owning, holdings: readonly Holding[]): Promise<void> {
  for (const holding of association.autosave ? holdings : [])
    if (holding.slot.records.some(isMarked)) await removeLeaving(op, association, holding);
  for (const { owner, slot } of holdings.filter((holding) => holding.slot.staged?.replace)) {
    if (association.many)
      await replaceMembers(op, owner, association, {
        records: slot.records,
        spares: joinedBySave(op, owner, association),
      });
    else await replaceOne(op, owner, association, slot.records[0]);
  }

  const due = holdings.map((holding) => dueLinks(association, holding));
  const unwritten = holdings.map(({ owner }, index) => linksToWrite(op, association, owner, due[index]!));
  const links = concatMap(unwritten, (own) => own);
  const take = (): void => holdings.forEach(({ owner }, index) => takeDue(op, association, owner, due[index]!));
  // A callback that saves the owner again must not insert a join row twice. A child's key can be set twice, so children
  // stay staged meanwhile, and a callback that loads the collection finds them all.
  if (association.kind !== 'has') take();
  const mayHaveEdits = association.autosave && !holdings.every(({ slot }, index) => holdsOnly(slot, unwritten[index]!));
  await (mayHaveEdits ? writeWithEdited(op, association, holdings, links) : writeLinks(op, association, links));
  if (association.kind === 'has') take();
}

/**
 * A member's callback may save its owner. That save leaves the members to this one, or each would write the next,
 * one level deeper. What the callbacks changed meanwhile is written at the end.
 */
async function saveMembersOnce(op: Operation, association: Owning, all: readonly Holding[]): Promise<void> {
  const { writing } = op.progress;
  const holdings = all.filter(({ slot }) => !writing.has(slot));
  for (const { slot } of all) writing.set(slot, writing.has(slot));
  let asked: Holding[];
  try {
    await saveMembersOf(op, association, holdings);
    asked = holdings.filter(({ slot }) => writing.get(slot));
  } finally {
    for (const { slot } of holdings) writing.delete(slot);
  }
  if (asked.length > 0) await op.afresh((later) => saveMembersOf(later, association, asked));
}

/** Writes what is staged on records whose own rows are written, one association at a time for all of them. */
export async function saveMembers(op: Operation, records: readonly Rec[]): Promise<void> {
  for (const [association, all] of holdingsOf(records, isOwning)) {
    const holdings = all.filter(({ slot }) => slot.staged ?? (association.autosave && slot.records.length > 0));
    if (holdings.length > 0) await onBehalfOf(association, holdings, () => saveMembersOnce(op, association, holdings));
  }
}
