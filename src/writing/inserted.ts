import type { Wire } from '../database/wire.js';
import { stateOf } from '../records/state.js';
import type { Origin, Rec } from '../records/state.js';

const wires = new WeakMap<Origin, Wire>();

export function noteInsertedOn(wire: Wire, origin: Origin): void {
  wires.set(origin, wire);
}

/** The transaction that inserted this very object, if one did. */
export function insertedOn(record: Rec): Wire | undefined {
  const { origin } = stateOf(record);
  return origin && wires.get(origin);
}
