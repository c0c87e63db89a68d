import { TransactionAborted } from '../errors.js';

/**
 * A savepoint that awaits a query of its enclosing transaction would wait for ever, holding its locks,
 * because that query waits for the savepoint to end. No cycle of promises can be seen, but its silence can.
 */
export class Watchdog {
  readonly #patienceMs: number;
  #running = 0;
  #ended = 0;

  constructor(patienceMs: number) {
    this.#patienceMs = patienceMs;
  }

  noteStart(): void {
    this.#running++;
  }

  noteEnd(): void {
    this.#running--;
    this.#ended++;
  }

  /** Waits for a turn, unless the connection stays idle for too long. Then `pass` hands the turn on when it comes. */
  async guard(turn: Promise<void>, pass: () => void): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    let seen = this.#ended;
    const stalled = await new Promise<boolean>((resolve) => {
      void turn.then(() => resolve(false));
      timer = setInterval(() => {
        if (this.#running === 0 && this.#ended === seen) resolve(true);
        seen = this.#ended;
      }, this.#patienceMs);
    });
    clearInterval(timer);
    if (!stalled) return;
    void turn.then(pass);
    throw new TransactionAborted(
      `This query waited ${this.#patienceMs} ms for a save or a nested transaction that did nothing meanwhile. ` +
        'If that one awaits this query, await the query before starting it.',
    );
  }
}
