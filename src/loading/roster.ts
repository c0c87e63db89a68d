import { isRecord, stateOf } from '../records/state.js';
import type { Origin, Rec } from '../records/state.js';
import { cached } from '../support/lists.js';

const rosters = new WeakMap<Origin, Roster>();

/**
 * The records that were loaded together, in their order. The application may drop its list in mid-loop,
 * having filtered or sorted it, so each record is held by itself, weakly.
 */
export class Roster {
  readonly #members: WeakRef<Rec>[] = [];
  readonly #positions = new WeakMap<Rec, number>();

  static of(origin: Origin): Roster {
    return cached(rosters, origin, () => new Roster(origin));
  }

  private constructor(origin: Origin) {
    // The list is the application's, which may have put anything into it.
    for (const sibling of origin.siblings?.deref() ?? []) {
      if (isRecord(sibling) && stateOf(sibling).origin === origin)
        this.#positions.set(sibling, this.#members.push(new WeakRef(sibling)) - 1);
    }
  }

  /** The records beyond this one, for a loop that came to it from `previous`. */
  *beyond(record: Rec, previous: Rec | undefined): Generator<Rec> {
    const position = this.#positions.get(record);
    if (position === undefined) return;
    const step = previous && (this.#positions.get(previous) ?? -1) > position ? -1 : 1;
    for (let index = position + step; index >= 0 && index < this.#members.length; index += step) {
      const sibling = this.#members[index]!.deref();
      if (sibling) yield sibling;
    }
  }
}
