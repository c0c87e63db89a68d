interface Waiter {
  admit: () => void;
  next?: Waiter;
}

/** Lets one caller in at a time, in the order of arrival. */
export class Turnstile {
  #occupied = false;
  #first: Waiter | undefined;
  #last: Waiter | undefined;

  enter(): Promise<void> | undefined {
    if (!this.#occupied) {
      this.#occupied = true;
      return undefined;
    }
    return new Promise((admit) => {
      const waiter = { admit };
      if (this.#first) this.#last!.next = waiter;
      else this.#first = waiter;
      this.#last = waiter;
    });
  }

  leave(): void {
    const waiter = this.#first;
    this.#first = waiter?.next;
    if (waiter) waiter.admit();
    else this.#occupied = false;
  }
}
