import type { Origin, Rec } from '../records/state.js';
import { cached } from '../support/lists.js';

type Lists = (readonly Rec[])[];

export function markSiblings(origin: Origin, records: readonly Rec[]): void {
  if (records.length > 1 && origin.engine.settings.autoBatch) origin.siblings = new WeakRef(records);
}

/** Its constructor returns the object that it is given, so a subclass adds its private fields to that object. */
// oxlint-disable-next-line typescript/no-extraneous-class
class Existing {
  constructor(object: object) {
    return object;
  }
}

const keptByFrozen = new WeakMap<object, Lists>();

/**
 * A private field on the anchor itself. In a WeakMap, whose values V8's minor collections never free,
 * every preloaded record would be copied to the old generation, and wait there for a full collection.
 */
class Keeper extends Existing {
  readonly #lists: Lists = [];

  static listsOf(anchor: object): Lists {
    if (#lists in anchor) return anchor.#lists;
    return Object.isExtensible(anchor) ? new Keeper(anchor).#lists : cached(keptByFrozen, anchor, () => []);
  }
}

/** A list of siblings that the application never sees lives as long as the list, or the record, that it was loaded for. */
export function keepSiblings(anchor: object | undefined, siblings: readonly Rec[]): void {
  if (anchor && siblings.length > 1) Keeper.listsOf(anchor).push(siblings);
}

/** A lone record is often taken out of its list, so it has to be the anchor itself. */
export function anchorOf(records: readonly Rec[]): object {
  return records.length === 1 ? records[0]! : records;
}
