import type { Frame, Participant } from '../database/frame.js';
import { hasListeners, listensTo } from '../mapping/callbacks.js';
import type { Action } from '../mapping/callbacks.js';
import type { Column } from '../mapping/column.js';
import type { Key } from '../mapping/keys.js';
import type { Meta } from '../mapping/meta.js';
import { hasValue, isChanged, snapshotOf } from '../records/changes.js';
import type { Slot } from '../records/slot.js';
import { fieldsOf, identityOf, metaOfRecord, stateOf } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { cached } from '../support/lists.js';
import { warn } from '../support/warn.js';
import { runCallbacks } from './callbacks.js';
import type { Progress } from './operation.js';
import { ColumnUndo, SlotUndo, StateUndo } from './undo.js';
import type { Undo } from './undo.js';

/** A row to touch before the commit, with the objects of it that are in memory. */
export interface Touch {
  readonly model: Meta;
  readonly columns: readonly Column[];
  readonly key: Key;
  readonly property: string | undefined;
  readonly known: readonly Rec[];
}

type Flush = (frame: Frame, touches: readonly Touch[]) => Promise<void>;

/** A record that was created and then updated counts as created, as in Rails. */
const WEIGHT = { update: 1, create: 2, destroy: 3 };

const thrownAfterCommit = new WeakSet<Error>();

/** Whether the error came from an `afterCommit` callback. Whatever its class, the write itself has succeeded. */
export function followedCommit(error: unknown): boolean {
  return error instanceof Error && thrownAfterCommit.has(error);
}

/** What one transaction or savepoint did in memory: how to undo it, and whom to tell how it ended. */
export class Journal implements Participant {
  touches: Touch[] = [];
  /** Writes the touches. Whoever may add one sets it. */
  flush: Flush | undefined;
  /** Callbacks may have had effects outside the database, so the work cannot be retried unasked. */
  ranCallbacks = false;
  /** That of the operation that runs in this very frame, if one does. */
  progress: Progress | undefined;
  readonly #undos: Undo[] = [];
  readonly #listeners = new Map<Rec, Action | undefined>();

  constructor(readonly frame: Frame | undefined) {}

  static of(frame: Frame): Journal {
    return (frame.participant ??= new Journal(frame)) as Journal;
  }

  onUndo(undo: () => void): void {
    this.#undos.push({ undo });
  }

  /** Sets a column on kinrecord's own account. A rollback takes it back, unless the application has assigned it since. */
  set(record: Rec, column: Column, value: unknown): void {
    const fields = fieldsOf(record);
    const { property } = column;
    if (hasValue(record, column)) {
      const before = fields[property];
      if (before === value) return;
      this.#undos.push(new ColumnUndo(record, property, before, value));
    }
    fields[property] = value;
  }

  /** Notes a value that the database now has. What the application assigned stays assigned, unless `overwrite`. */
  store(record: Rec, column: Column, value: unknown, overwrite = false): void {
    if (overwrite || !isChanged(record, column)) this.set(record, column, value);
    this.remember(record);
    const state = stateOf(record);
    state.stored = state.stored.with(column.index, snapshotOf(column, value));
  }

  /** Call before changing a record's status or stored values. */
  remember(record: Rec): void {
    this.#undos.push(new StateUndo(stateOf(record)));
  }

  /** Call before changing a slot. As with columns, a rollback leaves what the application has staged since. */
  edit(slot: Slot): Slot {
    this.#undos.push(new SlotUndo(slot));
    return slot;
  }

  /** Without an action this only takes the record's place in line: callbacks run in the order in which saves began. */
  enlist(record: Rec, action?: Action): void {
    const model = metaOfRecord(record);
    if (!hasListeners(model) || !listensTo(model, 'afterCommit', 'afterRollback')) return;
    const earlier = this.#listeners.get(record);
    this.#listeners.set(record, earlier && (!action || WEIGHT[earlier] > WEIGHT[action]) ? earlier : action);
  }

  async prepare(): Promise<boolean> {
    if (this.touches.length === 0) return false;
    await this.flush!(this.frame!, this.touches.splice(0));
    return true;
  }

  handOver(parent: Frame): void {
    const journal = Journal.of(parent);
    journal.flush ??= this.flush;
    for (const undo of this.#undos) journal.#undos.push(undo);
    for (const touch of this.touches) journal.touches.push(touch);
    for (const [record, action] of this.#listeners) journal.enlist(record, action);
  }

  /** Every record hears, even if an earlier one's callback throws. After a rollback, the error that caused it matters more. */
  async settle(committed: boolean): Promise<void> {
    const failures: unknown[] = [];
    const told = new Map<Meta, Map<unknown, Action>>();
    for (const [record, action] of this.#listeners) {
      const rows = cached(told, metaOfRecord(record).base, () => new Map());
      if (!action || rows.get(identityOf(record)) === action) continue;
      rows.set(identityOf(record), action);
      if (!committed && listensTo(metaOfRecord(record), 'afterRollback')) this.ranCallbacks = true;
      await runCallbacks(record, committed ? 'afterCommit' : 'afterRollback', action).catch((error: unknown) =>
        failures.push(error),
      );
    }
    if (!committed) for (const change of this.#undos.toReversed()) change.undo();
    const [first, ...others] = failures;
    for (const failure of committed ? others : failures) warn('A commit or rollback callback threw', failure);
    if (!committed || failures.length === 0) return;
    if (first instanceof Error) thrownAfterCommit.add(first);
    throw first;
  }
}
