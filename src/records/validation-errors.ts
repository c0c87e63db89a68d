import { snakeCase } from '../mapping/naming.js';
import { groupBy } from '../support/lists.js';
import { rareOf } from './state.js';
import type { Rec } from './state.js';

/** One error: Rails' code in camelCase, and any figures that its message uses. */
export interface ErrorDetail {
  readonly error: string;
  readonly [figure: string]: unknown;
}

interface Entry {
  readonly attribute: string;
  readonly message: string;
  readonly detail: ErrorDetail;
}

const MESSAGES = new Map(
  Object.entries({
    blank: "can't be blank",
    invalid: 'is invalid',
    taken: 'has already been taken',
    inclusion: 'is not included in the list',
    exclusion: 'is reserved',
    tooShort: 'is too short (minimum is {count} characters)',
    tooLong: 'is too long (maximum is {count} characters)',
    wrongLength: 'is the wrong length (should be {count} characters)',
    notANumber: 'is not a number',
    notAnInteger: 'must be an integer',
    greaterThan: 'must be greater than {count}',
    greaterThanOrEqualTo: 'must be greater than or equal to {count}',
    equalTo: 'must be equal to {count}',
    lessThan: 'must be less than {count}',
    lessThanOrEqualTo: 'must be less than or equal to {count}',
    otherThan: 'must be other than {count}',
  }),
);

function fullMessage({ attribute, message }: Entry): string {
  if (attribute === 'base' || attribute.endsWith('.base')) return message;
  const words = snakeCase(attribute).replace(/_id$/, '').replace(/[_.]/g, ' ');
  return `${words.charAt(0).toUpperCase()}${words.slice(1)} ${message}`;
}

/** Adds another record's errors under a path such as `items[1]`. */
export let copyErrors: (to: ValidationErrors, path: string, from: ValidationErrors) => void;

/** Why a record is not valid. An attribute is a property, a path such as `items[1].name`, or `base`. */
export class ValidationErrors {
  #entries: Entry[] = [];

  static {
    copyErrors = (to, path, from) => {
      for (const entry of from.#entries) to.#entries.push({ ...entry, attribute: `${path}.${entry.attribute}` });
    };
  }

  /**
   * Adds an error, by its message or by a code such as `'blank'`.
   * @example this.errors.add('endsAt', 'must be after the start');
   * @example this.errors.add('name', 'reserved', { message: 'is kept for staff' });
   */
  add(
    attribute: string,
    codeOrMessage = 'invalid',
    options: { message?: string | undefined; [figure: string]: unknown } = {},
  ): void {
    const { message: given, ...figures } = options;
    const standard = MESSAGES.get(codeOrMessage)
      ?.replace('{count}', String(figures.count))
      .replace(/ 1 characters/, ' 1 character');
    this.#entries.push({
      attribute,
      message: given ?? standard ?? codeOrMessage,
      detail: { ...figures, error: codeOrMessage },
    });
  }

  /** The messages for one attribute. */
  on(attribute: string): string[] {
    return this.#entries.filter((entry) => entry.attribute === attribute).map(({ message }) => message);
  }

  /** Codes by attribute: `{ name: [{ error: 'blank' }] }`. */
  get details(): Record<string, ErrorDetail[]> {
    return this.#byAttribute(({ detail }) => detail);
  }

  /** Sentences for people: `["Name can't be blank"]`. */
  get fullMessages(): string[] {
    return [...new Set(this.#entries.map(fullMessage))];
  }

  /** How many errors there are. */
  get size(): number {
    return this.#entries.length;
  }

  /** Whether there are no errors. */
  get isEmpty(): boolean {
    return this.#entries.length === 0;
  }

  /** Removes every error. */
  clear(): void {
    this.#entries = [];
  }

  /** Messages by attribute: `{ name: ["can't be blank"] }`. */
  toJSON(): Record<string, string[]> {
    return this.#byAttribute(({ message }) => message);
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }

  #byAttribute<T>(pick: (entry: Entry) => T): Record<string, T[]> {
    return Object.fromEntries(
      [...groupBy(this.#entries, ({ attribute }) => attribute)].map(([attribute, entries]) => [
        attribute,
        entries.map(pick),
      ]),
    );
  }
}

export function errorsOf(record: Rec): ValidationErrors {
  return (rareOf(record).errors ??= new ValidationErrors());
}
