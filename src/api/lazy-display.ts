import { inspect } from 'node:util';
import { NotLoaded } from '../errors.js';

/**
 * Relations and associations keep their state private, so they would print, and reach a client, as `{}`.
 * These are not members of the classes, to keep them out of the types.
 */
export function displayAsLazy<T>(prototype: T, labelOf: (lazy: T) => string): void {
  const method = (value: (this: T) => string): PropertyDescriptor => ({ value, configurable: true, writable: true });
  Object.defineProperties(prototype, {
    [inspect.custom]: method(function () {
      return labelOf(this);
    }),
    toJSON: method(function () {
      throw new NotLoaded(`${labelOf(this)} is not data yet. To get its records, await it.`);
    }),
  });
}
