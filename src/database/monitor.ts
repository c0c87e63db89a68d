import { channel } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { warn } from '../support/warn.js';

/** One statement that has finished. */
export interface QueryEvent {
  readonly sql: string;
  readonly bindings: readonly unknown[];
  readonly durationMs: number;
  /** Present when the statement failed. */
  readonly error?: unknown;
}

export type QueryListener = (event: QueryEvent) => unknown;

const MANY_VALUES = /(\?|\$?\d+)(?:, (?:\?|\$?\d+)){20,}/g;
const MANY_ROWS = /(\([^()]*\))(?:, \([^()]*\)){5,}/g;

const queries = channel('kinrecord:query');

// The statement has run; failing it now would report a committed write as lost.
const warnOfListener = (error: unknown): void => warn('An onQuery listener threw', error);

/** Tells listeners and the diagnostics channel about statements. */
export class Monitor {
  readonly #listeners = new Set<QueryListener>();

  get isWatched(): boolean {
    return this.#listeners.size > 0 || queries.hasSubscribers;
  }

  subscribe(listener: QueryListener): () => void {
    // Wrapped, so that a function subscribed twice is called twice and stopped separately.
    const subscription: QueryListener = (event) => listener(event);
    this.#listeners.add(subscription);
    return () => void this.#listeners.delete(subscription);
  }

  publish(event: QueryEvent): void {
    queries.publish(event);
    for (const listener of this.#listeners) {
      try {
        const result = listener(event);
        if (result instanceof Promise) result.catch(warnOfListener);
      } catch (error) {
        warnOfListener(error);
      }
    }
  }
}

export function formatQuery({ sql, bindings, durationMs, error }: QueryEvent): string {
  const limits = { breakLength: Infinity, compact: true, maxArrayLength: 20, maxStringLength: 80 };
  const values = bindings.length > 0 ? `  ${inspect(bindings, limits)}` : '';
  const text = sql
    .replace(MANY_VALUES, '$1, …')
    .replace(MANY_ROWS, '$1, …')
    .replace(/\s*\n\s*/g, ' ');
  return `${`${durationMs.toFixed(1)} ms`.padStart(9)}  ${error ? 'FAILED ' : ''}${text}${values}`;
}
