import { RecordInvalid } from '../../errors.js';
import { suspendStrictLoading } from '../../loading/lazy.js';
import { preloadAll } from '../../loading/preload.js';
import type { Association, BelongsTo } from '../../mapping/association.js';
import { listensTo } from '../../mapping/callbacks.js';
import type { Action } from '../../mapping/callbacks.js';
import type { Event } from '../../mapping/declarations.js';
import { readKey } from '../../mapping/keys.js';
import type { Meta } from '../../mapping/meta.js';
import { hasValue, isChanged } from '../../records/changes.js';
import { findSlot } from '../../records/slot.js';
import { fieldsOf, isMarked, isNew, metaOfRecord, stateOf } from '../../records/state.js';
import type { Rec } from '../../records/state.js';
import { copyErrors, errorsOf } from '../../records/validation-errors.js';
import { append } from '../../support/lists.js';
import { holdingsOf, isLeaving, needsSaving } from '../autosave.js';
import type { Holding } from '../autosave.js';
import { catchAbort, runCallbacks } from '../callbacks.js';
import { batchesOf } from '../operation.js';
import type { Operation } from '../operation.js';
import { isMoved } from '../parents.js';
import { settleStaged } from '../settle.js';
import { castColumns, validateCasts, validateRules } from './attributes.js';

const MOST_MESSAGES = 10;

const actionOf = (record: Rec): Action => (isNew(record) ? 'create' : 'update');

export function hasErrors(record: Rec): boolean {
  return stateOf(record).rare?.errors?.isEmpty === false;
}

export function hasValidationCallbacks(model: Meta): boolean {
  return listensTo(model, 'beforeValidation', 'validate', 'afterValidation');
}

export function invalid(record: Rec, cause?: Error): RecordInvalid {
  const messages = errorsOf(record).fullMessages;
  const shown = messages.length === 0 ? 'a validation callback halted' : messages.slice(0, MOST_MESSAGES).join(', ');
  const more = messages.length > MOST_MESSAGES ? ', …' : '';
  return new RecordInvalid(
    record,
    `${metaOfRecord(record).name} is invalid: ${shown}${more}.${cause ? ` ${cause.message}` : ''}`.slice(0, 2000),
    cause && { cause },
  );
}

/** Under autosave a member's errors become the owner's, by path. Otherwise the association as a whole is invalid. */
export function blame(owner: Rec, association: Association, member: Rec, index: number): void {
  const errors = errorsOf(owner);
  const { name, autosave, indexErrors } = association;
  if (autosave && hasErrors(member)) copyErrors(errors, indexErrors ? `${name}[${index}]` : name, errorsOf(member));
  else if (errors.on(name).length === 0) errors.add(name, 'invalid');
}

function membersToValidate(op: Operation, association: Association, { owner, slot }: Holding): Rec[] {
  const { many, autosave, validate } = association;
  // A save validates these when it reaches them. isValid() has to foresee that.
  if (!validate) return op.onlyValidates && autosave === undefined ? slot.records.filter(isNew) : [];
  return slot.records.filter((member) => {
    if (isLeaving(association, member) || stateOf(member).status === 'destroyed') return false;
    if (op.progress.verdicts.get(member)) return false;
    if (many && isNew(owner)) return true;
    return many && !autosave ? isNew(member) : needsSaving(op.progress, member, owner);
  });
}

async function validateMembers(op: Operation, records: readonly Rec[]): Promise<void> {
  for (const [association, holdings] of holdingsOf(records)) {
    const members = holdings.map((holding) => membersToValidate(op, association, holding));
    await validateRecords(op, members.flat());
    holdings.forEach(({ owner, slot }, place) => {
      const failed = new Set(members[place]!.filter((member) => op.progress.verdicts.get(member) === false));
      if (failed.size > 0)
        slot.records.forEach((member, index) => failed.has(member) && blame(owner, association, member, index));
    });
  }
}

function hasUnknownType(record: Rec, { typeColumn, paths }: BelongsTo): boolean {
  const type = typeColumn && isChanged(record, typeColumn) ? fieldsOf(record)[typeColumn.property] : null;
  return type !== null && type !== '' && ![...paths.keys()].some(({ name }) => name === type);
}

/** A required parent must exist. As in current Rails, one that a stored record already had is not looked up again. */
async function validateParents(records: readonly Rec[]): Promise<void> {
  const toLookUp = new Map<BelongsTo, Rec[]>();
  for (const record of records) {
    for (const association of metaOfRecord(record).associations.values()) {
      if (association.kind !== 'belongsTo' || !association.staleWith.every((column) => hasValue(record, column)))
        continue;
      if (hasUnknownType(record, association)) {
        errorsOf(record).add(association.typeColumn!.property, 'inclusion');
      } else if (!association.optional) {
        const [parent] = findSlot(record, association)?.records ?? [];
        const doubtful = parent
          ? isMarked(parent) ||
            (stateOf(parent).status === 'destroyed' && (isNew(record) || isMoved(record, association)))
          : readKey(record, association.staleWith) === null;
        if (doubtful) errorsOf(record).add(association.name, 'blank');
        else if (!parent && isMoved(record, association)) append(toLookUp, association, record);
      }
    }
  }
  for (const [association, children] of toLookUp) {
    // A parent that was missing at an earlier look may exist by now.
    for (const child of children) findSlot(child, association)?.reset();
    await preloadAll(children, [{ name: association.name, nested: [] }], { strict: undefined, anchor: undefined });
    for (const child of children)
      if (!findSlot(child, association)?.records[0]) errorsOf(child).add(association.name, 'blank');
  }
}

/** False if a callback aborted. Records with callbacks come one at a time. */
async function notify(op: Operation, records: readonly Rec[], event: Event): Promise<boolean> {
  const [record] = records as [Rec];
  if (!listensTo(metaOfRecord(record), event)) return true;
  op.journal.ranCallbacks = true;
  return !(await catchAbort(record, () => runCallbacks(record, event, actionOf(record))));
}

async function validateBatch(op: Operation, records: readonly Rec[]): Promise<boolean> {
  const hasCallback = listensTo(metaOfRecord(records[0]!), 'beforeValidation');
  for (const record of records) stateOf(record).rare?.errors?.clear();
  if (hasCallback) castColumns(records[0]!);
  await settleStaged(op, records);
  if (!(await notify(op, records, 'beforeValidation'))) return false;
  if (hasCallback) await settleStaged(op, records);

  const uncast = records.map(validateCasts);
  await validateMembers(op, records);
  await validateParents(records);
  for (const [index, record] of records.entries()) {
    if (metaOfRecord(record).validations.length === 0) continue;
    await validateRules(record, actionOf(record), ({ property }) => uncast[index]?.has(property!) === true);
  }
  return (await notify(op, records, 'validate')) && (await notify(op, records, 'afterValidation'));
}

/** Fills each record's errors and its verdict, level by level. A record that has a verdict is not validated again. */
export async function validateRecords(op: Operation, records: readonly Rec[]): Promise<void> {
  const { verdicts } = op.progress;
  for (const batch of batchesOf(
    [...new Set(records)],
    (record) => hasValidationCallbacks(metaOfRecord(record)),
    (record) => metaOfRecord(record).base,
  )) {
    const unjudged = batch.filter((record) => !verdicts.has(record));
    if (unjudged.length === 0) continue;
    // Valid until shown otherwise, so that records that lead back to these end the walk.
    for (const record of unjudged) verdicts.set(record, true);
    // As in Rails: whoever loaded a record cannot know what its validations read.
    const resume = suspendStrictLoading(unjudged);
    try {
      const completed = await validateBatch(op, unjudged);
      for (const record of unjudged) verdicts.set(record, completed && !hasErrors(record));
    } finally {
      resume();
    }
  }
}
