import type { Knex } from 'knex';
import { ConnectionFailed, Deadlock } from '../errors.js';
import type { Connection, Isolation, Result } from './dialects/dialect.js';
import type { Engine } from './engine.js';
import { send } from './send.js';
import type { Statement } from './send.js';

let lastTransaction = 0;

/** The connection that a transaction and all its savepoints share. */
export class Wire {
  readonly client: Knex.Client;
  /** An error that ended the whole transaction on the server. Any later statement would autocommit. */
  failure: Error | undefined;
  #connection: Connection | undefined;
  #hasRead: boolean;
  #thrownBeforeFailure: unknown = Symbol('nothing');

  constructor(
    readonly engine: Engine,
    readonly isolation?: Isolation,
    /** The transaction, when knex opened it and will end it. */
    readonly borrowed?: Knex.Transaction,
  ) {
    this.client = (borrowed?.client ?? engine.client) as Knex.Client;
    this.#hasRead = borrowed !== undefined;
  }

  /** Plain reads may miss what others have committed since this transaction first read. */
  get hasSnapshot(): boolean {
    return this.#hasRead && this.engine.dialect.repeatsReads && !this.isolation?.startsWith('read ');
  }

  get connection(): Connection {
    return this.#connection!;
  }

  async open(): Promise<void> {
    this.#connection ??= await this.engine.acquire(this.client);
    this.#connection.__knexTxId ??= `kinrecord${++lastTransaction}`;
  }

  noteRead(): void {
    this.#hasRead = true;
  }

  noteFailure(error: unknown): void {
    if (error instanceof Deadlock || error instanceof ConnectionFailed) this.failure ??= error;
  }

  /** What a body throws after the failure is only its consequence, unless it was on its way out already. */
  firstError(thrown: unknown): unknown {
    if (!this.failure) this.#thrownBeforeFailure = thrown;
    return this.failure && thrown !== this.#thrownBeforeFailure ? this.failure : thrown;
  }

  async send(statement: Statement): Promise<Result> {
    if (statement.effect === 'read') this.#hasRead = true;
    try {
      return await send(this.engine, this.client, this.connection, statement);
    } catch (error) {
      this.noteFailure(error);
      throw error;
    }
  }

  /** Keeps the pool from reusing a connection that may still be inside a transaction. */
  discard(reason: unknown): void {
    this.connection.__knex__disposed ??= reason;
  }

  close(): void {
    if (!this.#connection) return;
    this.#connection.__knexTxId = undefined;
    void this.client.releaseConnection(this.#connection);
    this.#connection = undefined;
  }
}
