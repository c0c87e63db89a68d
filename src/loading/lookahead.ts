import type { Engine } from '../database/engine.js';
import type { Association } from '../mapping/association.js';
import type { Members } from '../records/attach.js';
import { isRecord, stateOf } from '../records/state.js';
import type { Origin, Rec } from '../records/state.js';
import { cached } from '../support/lists.js';

/** The circumstances of a load. Rows fetched ahead serve only a load in the same circumstances. */
export interface Circumstances {
  readonly context: number;
  readonly signature: string;
  /** The databases on the route. */
  readonly engines: readonly Engine[];
}

interface Ready {
  /** The owner's key when its members were fetched. */
  readonly keyId: unknown;
  readonly members: Members;
}

const FIRST_WINDOW = 16;
const GROWTH = 4;
const LARGEST_WINDOW = 4096;
const SHELF_LIFE_MS = 1000;

type Lookaheads = Map<Association, Lookahead>;

const lookaheads = new WeakMap<Origin, Lookaheads>();
const rosters = new WeakMap<Origin, { members: WeakRef<Rec>[]; cursor: number }>();

function writesOf(engines: readonly Engine[]): number {
  return engines.reduce((sum, engine) => sum + engine.writes, 0);
}

/** The records that were loaded with this one and come after it. */
export function* recordsAfter(record: Rec): Generator<Rec> {
  const origin = stateOf(record).origin!;
  // The application may drop the list in mid-loop, having filtered it, so from now on each record is held by itself.
  const roster = cached(rosters, origin, () => {
    const siblings = origin.siblings?.deref() ?? [];
    return {
      members: siblings
        .filter((sibling) => isRecord(sibling) && stateOf(sibling).origin === origin)
        .map((sibling) => new WeakRef(sibling)),
      cursor: 0,
    };
  });
  const { members } = roster;
  let passed = 0;
  while (passed < members.length && members[(roster.cursor + passed) % members.length]!.deref() !== record) passed++;
  if (passed === members.length) return;
  roster.cursor = (roster.cursor + passed) % members.length;
  for (let index = roster.cursor + 1; index < members.length; index++) {
    const sibling = members[index]!.deref();
    if (sibling) yield sibling;
  }
}

/** How a loop over records that were loaded together has been reading one association. */
export class Lookahead {
  /** Shared by the records that this fetches, so that an inner loop does not start slowly again for each window. */
  readonly #inner: Lookaheads = new Map();
  #last: (Circumstances & { writes: number }) | undefined;
  #window = 0;
  #ready = new WeakMap<Rec, Ready>();
  #expires = 0;
  #timer: NodeJS.Timeout | undefined;

  static of(owner: Rec, association: Association): Lookahead | undefined {
    const { origin } = stateOf(owner);
    const known = origin && (origin.siblings ? cached(lookaheads, origin, () => new Map()) : lookaheads.get(origin));
    return known && cached(known, association, () => new Lookahead());
  }

  #continues({ context, signature, engines }: Circumstances): boolean {
    const last = this.#last;
    return last?.context === context && last.signature === signature && last.writes === writesOf(engines);
  }

  take(owner: Rec, keyId: unknown, now: Circumstances): Members | undefined {
    const ready = this.#ready.get(owner);
    if (!ready || ready.keyId !== keyId || !this.#continues(now) || performance.now() > this.#expires) return undefined;
    this.#ready.delete(owner);
    return ready.members;
  }

  /** Notes a miss, and says how many records to fetch ahead for. A loop that writes never gets past its first miss. */
  miss(now: Circumstances): number {
    if (performance.now() > this.#expires || !this.#continues(now)) this.#ready = new WeakMap();
    this.#window = this.#continues(now) ? Math.min(Math.max(FIRST_WINDOW, this.#window * GROWTH), LARGEST_WINDOW) : 0;
    this.#last = { ...now, writes: writesOf(now.engines) };
    return this.#window;
  }

  /** Returns a function that shelves what a fetch that starts now brings, unless another miss has come between. */
  shelf(): (owner: Rec, ready: Ready) => void {
    const last = this.#last;
    const expires = performance.now() + SHELF_LIFE_MS;
    // Older rows go, so that none outlives its second.
    const shelf = new WeakMap<Rec, Ready>();
    return (owner, ready) => {
      if (this.#last !== last) return;
      if (this.#ready !== shelf) this.#open(shelf, expires);
      shelf.set(owner, ready);
    };
  }

  #open(shelf: WeakMap<Rec, Ready>, expires: number): void {
    this.#ready = shelf;
    this.#expires = expires;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#ready = new WeakMap();
      // The loop is too slow for a window this large.
      this.#window = Math.floor(this.#window / GROWTH ** 2);
    }, SHELF_LIFE_MS).unref();
  }

  adopt(fetched: readonly Rec[]): void {
    const origin = fetched[0] && stateOf(fetched[0]).origin;
    if (origin) lookaheads.set(origin, this.#inner);
  }
}
