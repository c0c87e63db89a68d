import { contextOf } from '../database/context.js';
import type { Engine } from '../database/engine.js';
import type { Frame } from '../database/frame.js';
import { transaction } from '../database/transaction.js';
import { slotsOf } from '../records/slot.js';
import { isNew } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { destroyRecords } from './destroy.js';
import { Journal } from './journal.js';
import type { Touch } from './journal.js';
import { Operation, Progress } from './operation.js';
import type { Verbs } from './operation.js';
import { saveRecords } from './save.js';
import { flushTouches } from './touch.js';

/** An operation's hold on the objects that it may write. */
interface Claim {
  readonly frame: Frame;
  readonly released: Promise<void>;
}

// With backoff, enough for dozens of writers of one row to get through.
const UNASKED_RETRIES = 10;

const progressIn = new WeakMap<Frame, Progress>();
const claims = new WeakMap<Rec, Claim>();

const verbs: Verbs = {
  save: saveRecords,
  destroy: destroyRecords,
  elsewhere: (op, engine, work) => transaction(engine, (frame) => work(operationIn(frame, op.progress))),
};

function flush(frame: Frame, touches: readonly Touch[]): Promise<void> {
  return flushTouches(operationIn(frame, new Progress()), touches);
}

function operationIn(frame: Frame, progress: Progress): Operation {
  progressIn.set(frame, progress);
  return new Operation(frame.wire.engine, Journal.of(frame, flush), progress, verbs);
}

function enclosingProgress(frame: Frame | undefined): Progress | undefined {
  return frame && (progressIn.get(frame) ?? enclosingProgress(frame.parent));
}

function encloses(outer: Frame): boolean {
  let frame = contextOf(outer.wire.engine)?.frame;
  while (frame && frame !== outer) frame = frame.parent;
  return frame !== undefined;
}

function withNewNeighbours(roots: readonly Rec[]): Set<Rec> {
  const reached = new Set(roots);
  for (const record of reached)
    for (const slot of slotsOf(record)) for (const member of slot.records) if (isNew(member)) reached.add(member);
  return reached;
}

/** Two saves at once that share a new record would both insert it, so the second waits for the first. */
async function claim(roots: readonly Rec[], own: Claim): Promise<Set<Rec>> {
  for (;;) {
    const records = withNewNeighbours(roots);
    const rival = [...records]
      .map((record) => claims.get(record))
      .find((other) => other?.frame.isOpen && !encloses(other.frame));
    if (rival) {
      await rival.released;
      continue;
    }
    for (const record of records) if (!claims.get(record)?.frame.isOpen) claims.set(record, own);
    return records;
  }
}

/**
 * Runs one public write, atomically: in a transaction, or in a savepoint of the caller's.
 * Its own transaction is run again after a deadlock, as long as no callback could tell.
 */
export async function operate<T>(
  engine: Engine,
  roots: readonly Rec[],
  body: (op: Operation) => Promise<T>,
): Promise<T> {
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  let claimed: Iterable<Rec> = [];
  let journal: Journal | undefined;

  async function attempt(frame: Frame): Promise<T> {
    const op = operationIn(frame, new Progress(enclosingProgress(frame.parent)));
    journal = op.journal;
    claimed = await claim(roots, { frame, released });
    const value = await body(op);
    for (const work of op.progress.postponed) await work();
    return value;
  }

  try {
    return await transaction(engine, attempt, {
      shouldRetry: (retries) => retries < UNASKED_RETRIES && !journal?.ranCallbacks,
    });
  } finally {
    for (const record of claimed) if (claims.get(record)?.released === released) claims.delete(record);
    release();
  }
}

/** An operation outside any transaction of its own, for work that only reads. */
export function readOnlyOperation(engine: Engine): Operation {
  return new Operation(engine, new Journal(undefined, flush), new Progress(), verbs);
}
