import type { Knex } from 'knex';
import { ConfigurationError, ConnectionFailed } from '../errors.js';
import { cached } from '../support/lists.js';
import type { Connection, Dialect, Features } from './dialects/dialect.js';
import { Monitor } from './monitor.js';

/** A model class, as far as choosing its database goes. */
export interface Family {
  readonly prototype: object;
}

export interface Settings {
  family: Family | undefined;
  autoBatch: boolean;
  strictLoading: boolean;
}

let lastRank = 0;

/** One open database: its pools, its dialect and its settings. `Database` is its public face. */
export class Engine {
  /** The order of the calls to `connect`, whichever of them finishes first. */
  readonly rank = ++lastRank;
  readonly monitor = new Monitor();
  features: Features = { returning: false, consecutiveIds: false };
  /** Changes with every write or lock, so that rows fetched ahead can tell that they may be stale. */
  writes = 0;
  closed = false;
  readonly #quoted = new Map<string, string>();
  #turn = 0;

  constructor(
    readonly knex: Knex,
    readonly replicas: readonly Knex[],
    readonly dialect: Dialect,
    readonly settings: Settings,
  ) {}

  get client(): Knex.Client {
    return this.knex.client as Knex.Client;
  }

  /** Models name their tables and columns as the database does, so an application's `wrapIdentifier` is left out. */
  quote(name: string): string {
    return cached(this.#quoted, name, () =>
      name
        .split('.')
        .map((part) => this.client.wrapIdentifierImpl(part) as string)
        .join('.'),
    );
  }

  nextReplica(): Knex {
    return this.replicas[this.#turn++ % this.replicas.length] ?? this.knex;
  }

  async acquire(client: Knex.Client): Promise<Connection> {
    if (this.closed)
      throw new ConfigurationError(
        'This database is closed. Call connect() again, and read the records again from it.',
      );
    try {
      return (await client.acquireConnection()) as Connection;
    } catch (cause) {
      const { message, code, name } = cause as NodeJS.ErrnoException;
      const problem =
        name === 'KnexTimeoutError'
          ? 'none became free in time. Check the pool size, and that models inside a knex transaction join it with db.using().'
          : `${message || code}. Check the address and the credentials.`;
      throw new ConnectionFailed(`Could not get a database connection: ${problem}`, { cause });
    }
  }
}
