import { connect } from 'kinrecord';
import type { ConnectOptions, Database } from 'kinrecord';
import { onTestFinished } from 'vitest';
import { dialect, knexClient } from '../support/database.js';

/** A point that one flow of a test waits at until another opens it. */
export function gate() {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

/** Observes a model until the test ends. */
export function observe(model, callbacks) {
  onTestFinished(model.observe(callbacks));
}

/** Connects until the test ends. */
export async function open(target, options?: ConnectOptions) {
  const db = await connect(target, options);
  onTestFinished(() => db.close());
  return db;
}

export const connectionsInUse = (db: Database): number => db.knex.client.pool.numUsed();

/** What the work rejects with. */
export const errorOf = (work: PromiseLike<unknown>): PromiseLike<any> =>
  work.then(
    () => Promise.reject(new Error('It did not fail')),
    (error) => error,
  );

export const knexConfig = (url: string, settings = {}) => ({
  client: knexClient,
  ...(dialect === 'sqlite'
    ? { connection: { filename: url.slice('sqlite:'.length) }, useNullAsDefault: true }
    : { connection: url }),
  ...settings,
});
