import { checkOptions, wholeNumber } from '../support/options.js';

export interface RecursiveOptions<Further> {
  /** How many levels to load. By default, all. */
  maxDepth?: number;
  /** What to preload on every node. */
  preload?: Further;
}

export let readRecursive: (marker: Recursive<unknown>) => { maxDepth: number | undefined; preload: unknown };

/** What `recursive()` returns. */
export class Recursive<Further> {
  readonly #maxDepth: number | undefined;
  readonly #preload: Further | undefined;

  static {
    readRecursive = (marker) => ({ maxDepth: marker.#maxDepth, preload: marker.#preload ?? [] });
  }

  /** Keeps `Further` in the published type, which leaves private members out. */
  declare readonly further?: Further;

  constructor(options: RecursiveOptions<Further>) {
    checkOptions('recursive()', options, ['maxDepth', 'preload']);
    this.#maxDepth = options.maxDepth === undefined ? undefined : wholeNumber('maxDepth', options.maxDepth, 1);
    this.#preload = options.preload;
  }
}

/**
 * Preloads a self-referential association to any depth, in one statement.
 * @example await Location.preload({ group: recursive({ maxDepth: 5 }) });
 */
export function recursive<const Further = readonly []>(options: RecursiveOptions<Further> = {}): Recursive<Further> {
  return new Recursive(options);
}
