import { closest, distance } from 'fastest-levenshtein';
import { InvalidValue } from '../errors.js';
import { isPlainObject, kindOf, quoted, textOf } from './values.js';

type ErrorClass = new (message: string) => Error;

/** A sentence about the known name that was probably meant, if one is near enough. */
export function didYouMean(name: unknown, known: readonly string[]): string | undefined {
  if (known.length === 0) return undefined;
  const typed = textOf(name).slice(0, 60);
  const nearest = closest(typed, known);
  return distance(typed, nearest) <= Math.max(2, typed.length / 3) ? `Did you mean '${nearest}'?` : undefined;
}

/** The closing sentence of an error about an unknown name. */
export function suggest(name: unknown, known: Iterable<string>): string {
  const names = [...known];
  return didYouMean(name, names) ?? (names.length === 0 ? 'There are none.' : `Use one of: ${names.join(', ')}.`);
}

export function checkOptions(
  subject: string,
  options: unknown,
  known: readonly string[],
  Failure: ErrorClass = InvalidValue,
): void {
  if (!isPlainObject(options)) throw new Failure(`${subject} takes an object of options, not ${kindOf(options)}.`);
  for (const name of Object.keys(options)) {
    if (!known.includes(name)) throw new Failure(`${subject} has no option ${quoted(name)}. ${suggest(name, known)}`);
  }
}

/** Checks the options that are given against what `typeof` may say of each. */
export function checkOptionTypes(
  subject: string,
  options: object,
  types: Readonly<Record<string, readonly string[]>>,
  Failure: ErrorClass = InvalidValue,
): void {
  for (const [name, value] of Object.entries(options)) {
    const allowed = types[name];
    if (value === undefined || !allowed || allowed.includes(typeof value)) continue;
    throw new Failure(`The ${name} option of ${subject} must be of type ${allowed.join(' or ')}.`);
  }
}

export function checkChoice(
  subject: string,
  value: unknown,
  choices: readonly string[],
  Failure: ErrorClass = InvalidValue,
): void {
  if (choices.includes(value as string)) return;
  throw new Failure(`${subject} must be one of: ${choices.map(quoted).join(', ')}.`);
}

/** Accepts a whole number, also as the digits that a query string holds. */
export function wholeNumber(subject: string, value: unknown, minimum = 0): number {
  const number = typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  if (typeof number === 'number' && Number.isSafeInteger(number) && number >= minimum) return number;
  throw new InvalidValue(`${subject} must be a whole number of ${minimum} or more.`);
}

export function flag(subject: string, value: unknown): boolean {
  if (typeof value !== 'boolean') throw new InvalidValue(`${subject} takes true, false or nothing.`);
  return value;
}
