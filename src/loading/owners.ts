import type { Column } from '../mapping/column.js';
import { keyId } from '../mapping/keys.js';
import type { Key } from '../mapping/keys.js';

export const NOBODY = -1;

/** The owners of one fetch, by their place in its list of keys. Those with equal keys form a chain. */
export class Owners {
  readonly count: number;
  /** Each key once. Null is left out, since no row can hold it. */
  readonly keys: Key[] = [];
  readonly #places = new Map<unknown, number>();
  readonly #firsts: number[] = [];
  readonly #nexts: number[];

  constructor(keys: readonly Key[], columns: readonly Column[]) {
    this.count = keys.length;
    this.#nexts = new Array<number>(keys.length).fill(NOBODY);
    const lasts: number[] = [];
    for (let owner = 0; owner < keys.length; owner++) {
      const key = keys[owner];
      if (key === null) continue;
      const id = keyId(key, columns);
      const place = this.#places.get(id);
      if (place === undefined) {
        this.#places.set(id, this.keys.push(key) - 1);
        this.#firsts.push(owner);
        lasts.push(owner);
      } else {
        this.#nexts[lasts[place]!] = owner;
        lasts[place] = owner;
      }
    }
  }

  /** Where in `keys` the key with this id is. */
  placeOf(id: unknown): number | undefined {
    return this.#places.get(id);
  }

  firstWith(place: number): number {
    return this.#firsts[place]!;
  }

  /** The next owner with the same key, or `NOBODY`. */
  after(owner: number): number {
    return this.#nexts[owner]!;
  }
}
