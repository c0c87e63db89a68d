import type { Lock } from '../database/dialects/dialect.js';
import type { Engine } from '../database/engine.js';
import { RecordNotDestroyed, RecordNotSaved } from '../errors.js';
import type { BelongsTo } from '../mapping/association.js';
import { hasListeners, listensTo } from '../mapping/callbacks.js';
import type { Action } from '../mapping/callbacks.js';
import type { Event } from '../mapping/declarations.js';
import type { Meta } from '../mapping/meta.js';
import type { Link, Slot } from '../records/slot.js';
import { identityOf, isNew, metaOfRecord, stateOf } from '../records/state.js';
import type { Origin, Rec } from '../records/state.js';
import { cached } from '../support/lists.js';
import { catchAbort, runCallbacks } from './callbacks.js';
import { insertedOn, noteInsertedOn } from './inserted.js';
import type { Journal } from './journal.js';

/** A row that is being destroyed. */
export interface Doomed {
  readonly record: Rec;
  /** Other objects of the same row. */
  readonly copies: Rec[];
  /** Rows that this one points at, which must outlast it. */
  readonly waiters: Doomed[];
  blockers: number;
  stage: 'dependents' | 'waiting' | 'deleted';
  /** It was asked for by name, so its `lockVersion` counts. */
  readonly checked: boolean;
}

/** A doomed row's key. */
export interface Pointer {
  readonly from: Doomed;
  readonly association: BelongsTo;
}

/** A record to destroy. */
export interface Victim {
  readonly record: Rec;
  /** The owner whose dependent it is. */
  readonly owner?: Rec | undefined;
  /** It is the dependent parent of a row that has just gone. */
  readonly isParent?: boolean;
}

/** A slot whose members are being written. */
interface Writing {
  /** The links that each save of the owner has taken on. */
  readonly due: (readonly Link[])[];
  /** A callback has saved the owner meanwhile. */
  isAsked: boolean;
}

/** Saving and destroying call link writers, which call them in turn, so they reach each other through this. */
export interface Verbs {
  save(op: Operation, records: readonly Rec[]): Promise<void>;
  destroy(op: Operation, victims: readonly Victim[]): Promise<void>;
  /** Runs part of the work in a transaction of another database. */
  elsewhere(op: Operation, engine: Engine, work: (op: Operation) => Promise<void>): Promise<void>;
}

/** What an operation knows of the records that it has met. */
export class Progress {
  /** Whether each record that has been validated is valid. */
  readonly verdicts = new Map<Rec, boolean>();
  /** Records that are saved without validation. */
  readonly unvalidated = new Set<Rec>();
  readonly updated = new Set<Rec>();
  /** The records of one insert share an origin, which therefore stands for them. */
  readonly inserts = new Set<Origin>();
  /** Records whose row is locked, and whose stored keys are therefore current. */
  readonly locked = new Set<Rec>();
  /** The objects that a record was added to or removed from, whose counters in memory follow. */
  readonly ownersOf = new Map<Rec, Rec[]>();
  /** The parents in memory of the records whose dependents are being removed, which may be those of the dependents too. */
  readonly elders = new Map<Meta, Map<unknown, Rec>>();
  /** Work for the end, such as keys that could not be set because records point at each other. */
  readonly postponed: (() => Promise<void> | void)[] = [];
  readonly waiting: Doomed[] = [];
  /** For a record on the way to an unsaved change: the record that it was reached from, and the changed one. */
  readonly leads = new Map<Rec, { from: Rec; to: Rec }>();
  /** Shared with the operation whose callback started this one, so that neither re-enters the other's records. */
  readonly saving: Set<Rec>;
  readonly doomed: Map<Meta, Map<unknown, Doomed>>;
  /** Staged links whose add callbacks have run. */
  readonly announced: Set<Link>;
  /** By the row that they point at. */
  readonly pointers: Map<Meta, Map<unknown, Pointer[]>>;
  /** How many saves of a record its own save's callbacks have started, one inside another. */
  readonly reentries: Map<Rec, number>;
  readonly writing: Map<Slot, Writing>;
  /** A callback has started another operation, which may have changed any row through objects of its own. */
  isOvertaken = false;

  constructor(readonly outer?: Progress) {
    if (outer) outer.isOvertaken = true;
    this.saving = outer?.saving ?? new Set();
    this.doomed = outer?.doomed ?? new Map<Meta, Map<unknown, Doomed>>();
    this.announced = outer?.announced ?? new Set();
    this.pointers = outer?.pointers ?? new Map<Meta, Map<unknown, Pointer[]>>();
    this.reentries = outer?.reentries ?? new Map<Rec, number>();
    this.writing = outer?.writing ?? new Map<Slot, Writing>();
  }

  hasInserted(record: Rec): boolean {
    const { origin } = stateOf(record);
    return origin !== undefined && this.inserts.has(origin);
  }

  /** Also by an enclosing operation that is now running the record's later callbacks, and will not write it again. */
  hasWritten(record: Rec): boolean {
    if (isNew(record)) return false;
    if (this.updated.has(record) || this.hasInserted(record)) return true;
    return this.outer !== undefined && this.saving.has(record) && this.outer.hasWritten(record);
  }

  skipValidation(record: Rec): void {
    this.verdicts.set(record, true);
    this.unvalidated.add(record);
  }

  doomOf(record: Rec): Doomed | undefined {
    return this.doomed.get(metaOfRecord(record).base)?.get(identityOf(record));
  }
}

/** One call of a public writer, with everything that it cascades to. */
export class Operation {
  /** How to read what others have committed: MySQL needs a lock for that, if the transaction read before it locked. */
  freshness: Lock | undefined;

  constructor(
    readonly engine: Engine,
    readonly journal: Journal,
    readonly progress: Progress,
    readonly verbs: Verbs,
  ) {}

  /** `isValid()` has no transaction, and must not write. */
  get onlyValidates(): boolean {
    return this.journal.frame === undefined;
  }

  save(records: readonly Rec[]): Promise<void> {
    return this.verbs.save(this, records);
  }

  destroy(victims: readonly Victim[]): Promise<void> {
    return this.verbs.destroy(this, victims);
  }

  /** Runs work that has not met this operation's records yet, so that it validates and saves them anew. */
  async afresh(work: (op: Operation) => Promise<void>): Promise<void> {
    const op = new Operation(this.engine, this.journal, new Progress(this.progress), this.verbs);
    op.freshness = this.freshness;
    await work(op);
    for (const postponed of op.progress.postponed) await postponed();
  }

  noteInserts(origin: Origin): void {
    this.progress.inserts.add(origin);
    noteInsertedOn(this.journal.frame!.wire, origin);
  }

  /** Nobody else can have linked to rows that this transaction inserted, so its snapshot of their links is exact. */
  noteLock(records?: readonly Rec[]): void {
    const wire = this.journal.frame?.wire;
    if (wire?.hasSnapshot && !records?.every((record) => insertedOn(record) === wire)) this.freshness = 'latest';
  }

  /** Runs one event's callbacks on each record. `Abort` fails the save or the destroy. */
  async notify(records: readonly Rec[], event: Event, action: Action, only?: 'prepended' | 'others'): Promise<void> {
    for (const record of records) {
      const meta = metaOfRecord(record);
      if (!listensTo(meta, event)) continue;
      this.journal.ranCallbacks = true;
      const abort = await catchAbort(record, () => runCallbacks(record, event, action, only));
      if (!abort) continue;
      const [Failure, outcome] = action === 'destroy' ? [RecordNotDestroyed, 'destroyed'] : [RecordNotSaved, 'saved'];
      throw new Failure(
        record,
        `${meta.name} was not ${outcome}: its ${event} callback halted${abort.reason ? `: ${abort.reason}` : '.'}`,
        { cause: abort },
      );
    }
  }
}

const SAVE_EVENTS = ['beforeSave', 'afterSave', 'beforeCreate', 'afterCreate', 'beforeUpdate', 'afterUpdate'] as const;

/** Callbacks expect Rails' order, and a uniqueness check must see the siblings that were saved before. */
export function savesAlone(model: Meta): boolean {
  return hasUniqueness(model) || (hasListeners(model) && listensTo(model, ...SAVE_EVENTS));
}

export function hasUniqueness({ validations }: Meta): boolean {
  return validations.length > 0 && validations.some(({ rule }) => rule === 'uniqueness');
}

/**
 * Splits records into batches that share statements. A record that must go alone, because a callback expects
 * Rails' order, keeps its place; those between two such are grouped by key.
 */
export function batchesOf<T>(items: readonly T[], alone: (item: T) => boolean, keyOf: (item: T) => unknown): T[][] {
  const batches: T[][] = [];
  const open = new Map<unknown, T[]>();
  const openBatch = (): T[] => batches[batches.push([]) - 1]!;
  items.forEach((item) => {
    if (alone(item)) {
      open.clear();
      batches.push([item]);
    } else {
      cached(open, keyOf(item), openBatch).push(item);
    }
  });
  return batches;
}
