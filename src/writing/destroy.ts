import type { Meta } from '../mapping/meta.js';
import { identityOf, isPersisted, metaOfRecord, stateOf } from '../records/state.js';
import { cached, groupBy, runsOf } from '../support/lists.js';
import { shiftCounters } from './counters.js';
import { cutPointers, notePointers } from './cycles.js';
import { destroysAlone, hasDependents, removeChildren, removeJoinRows, removeParents } from './dependents.js';
import { batchesOf } from './operation.js';
import type { Doomed, Operation, Victim } from './operation.js';
import { lockRecords, noteElders, tendedParents } from './parents.js';
import { byEngine, changeRows, engineOfBatch, markDestroyed, rowsOf, stale, versionMatches } from './rows.js';
import { queueChildTouches, queueParentTouches } from './touch.js';

const tableOf = ({ record }: Pick<Victim, 'record'>): Meta => metaOfRecord(record).base;

/** Notes that a row is going, and that its owner must wait for it. Returns its entry if this is the first time. */
function doom(op: Operation, { record, owner }: Victim, checked: boolean): Doomed | undefined {
  const known = op.progress.doomOf(record);
  const doomed = known ?? { record, copies: [], waiters: [], blockers: 0, stage: 'dependents', checked };
  if (!known) {
    const rows = cached(op.progress.doomed, metaOfRecord(record).base, () => new Map());
    const identity = identityOf(record);
    rows.set(identity, doomed);
    op.journal.onUndo(() => rows.delete(identity));
  } else if (known.stage === 'deleted') {
    markDestroyed(op, record);
  } else if (known.record !== record) {
    known.copies.push(record);
  }
  const waiter = owner && op.progress.doomOf(owner);
  if (waiter && waiter !== doomed && doomed.stage !== 'deleted') {
    doomed.waiters.push(waiter);
    waiter.blockers++;
  }
  return known ? undefined : doomed;
}

async function deleteRows(op: Operation, group: readonly Doomed[]): Promise<void> {
  const records = group.map(({ record }) => record);
  const stored = records.filter(isPersisted);
  // Those that were not locked have no counters, touches or dependents.
  const present = stored.filter((record) => op.progress.locked.has(record) || op.progress.hasInserted(record));
  await cutPointers(op, records);
  for (const doomed of group) doomed.stage = 'deleted';
  let count = 0;
  if (stored.length > 0) {
    const engine = engineOfBatch(op, stored);
    await shiftCounters(op, present, 'destroy');
    await queueParentTouches(op, present, 'destroy');
    const { lockColumn } = metaOfRecord(stored[0]!);
    const versioned = lockColumn && group[0]!.checked && stored.length === 1;
    count = await changeRows(
      engine,
      versioned ? rowsOf(stored, versionMatches(stored[0]!, lockColumn)) : rowsOf(stored),
    );
    if (versioned && count === 0) throw stale(stored[0]!);
  }
  for (const { record, copies } of group) {
    if (isPersisted(record) && count > 0) op.journal.enlist(record, 'destroy');
    for (const object of [record, ...copies]) markDestroyed(op, object);
  }
  await removeParents(op, present);
}

/**
 * Deletes in waves: first the rows that nothing doomed points at, then those that only they pointed at.
 * In a plain tree there is one wave; there are more where a batch holds both a row and its own dependent.
 */
async function deleteInWaves(op: Operation, first: readonly Doomed[]): Promise<void> {
  for (let wave = first; wave.length > 0;) {
    const next: Doomed[] = [];
    for (const group of groupBy(wave, tableOf).values()) {
      const pending = group.filter(({ stage }) => stage === 'waiting');
      if (pending.length > 0) await deleteRows(op, pending);
      for (const waiter of pending.flatMap(({ waiters }) => waiters))
        if (--waiter.blockers === 0 && waiter.stage === 'waiting') next.push(waiter);
    }
    wave = next;
  }
}

async function destroyBatch(op: Operation, batch: readonly Doomed[], mustFinish: boolean): Promise<void> {
  const records = batch.map(({ record }) => record);
  const stored = records.filter(isPersisted);
  for (const record of records) {
    op.journal.enlist(record);
    stateOf(record).rare?.errors?.clear();
  }
  // The lock keeps new dependents out, and tells whether the row is still there to be counted.
  const guarded = new Set(
    [...new Set(stored.map(metaOfRecord))].filter((model) => hasDependents(model) || tendedParents(model).length > 0),
  );
  const tied = stored.filter((record) => guarded.has(metaOfRecord(record)));
  await lockRecords(op, tied, 'update');
  for (const record of tied) noteElders(op, record);
  notePointers(op, batch);

  await op.notify(records, 'beforeDestroy', 'destroy', 'prepended');
  await removeChildren(op, stored);
  await op.notify(records, 'beforeDestroy', 'destroy', 'others');
  await removeJoinRows(op, stored);
  await queueChildTouches(op, stored);

  const { waiting } = op.progress;
  for (const doomed of batch) {
    doomed.stage = 'waiting';
    if (doomed.blockers > 0) waiting.push(doomed);
  }
  await deleteInWaves(
    op,
    batch.filter(({ blockers }) => blockers === 0),
  );
  // Whatever still waits is in a cycle, so no order is right. Deepest first is Rails' order.
  while (mustFinish && waiting.length > 0)
    for (const cycle of runsOf(waiting.splice(0), tableOf)) await deleteInWaves(op, cycle);
  await op.notify(records, 'afterDestroy', 'destroy');
}

/** Destroys records with their dependents, level by level wherever no callback needs one at a time. Each row goes once. */
export async function destroyRecords(op: Operation, victims: readonly Victim[], checked = false): Promise<void> {
  const verdicts = new Map<Meta, boolean>();
  const alone = ({ record }: Victim): boolean =>
    cached(verdicts, metaOfRecord(record), () => destroysAlone(metaOfRecord(record)));
  for (const batch of batchesOf(victims, alone, tableOf)) {
    for (const [engine, local] of byEngine(op, batch, ({ record }) => record)) {
      const work = async (here: Operation): Promise<void> => {
        const alive = local.filter(({ record }) => stateOf(record).status !== 'destroyed');
        const mustFinish =
          alone(local[0]!) ||
          here !== op ||
          !alive.some(({ owner, isParent }) => isParent ?? (owner && op.progress.doomOf(owner)));
        const fresh = alive.flatMap((victim) => doom(here, victim, checked) ?? []);
        if (fresh.length > 0) await destroyBatch(here, fresh, mustFinish);
      };
      await (engine === op.engine ? work(op) : op.verbs.elsewhere(op, engine, work));
    }
  }
}
