export type Dictionary = Record<string, unknown>;

export function isPlainObject(value: unknown): value is Dictionary {
  if (typeof value !== 'object' || value === null) return false;
  // Some query-string parsers chain an empty prototype, and other realms have their own Object.
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === Object.prototype || prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isBlankText(value: unknown): boolean {
  return typeof value === 'string' && value.trim() === '';
}

/** Rails' `blank?`. */
export function isBlank(value: unknown): boolean {
  if (value === null || value === undefined || value === false || isBlankText(value)) return true;
  if (Array.isArray(value) || value instanceof Uint8Array) return value.length === 0;
  return isPlainObject(value) && Object.keys(value).length === 0;
}

/** Names a value's kind for an error message, which must never show the value itself. */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (Array.isArray(value)) return 'a list';
  if (value instanceof Date) return 'a Date';
  if (typeof value !== 'object') return `a ${typeof value}`;
  if (value instanceof Promise) return 'a promise that was not awaited';
  if (typeof (value as Partial<PromiseLike<unknown>>).then === 'function')
    return 'a relation or association that was not awaited';
  const className = isPlainObject(value) ? undefined : (Object.getPrototypeOf(value) as object).constructor?.name;
  return className && className !== 'Object' ? `an instance of ${className}` : 'an object';
}

/** A name as text. `String` would throw on an object from a request, such as `{ "toString": 1 }`. */
export function textOf(name: unknown): string {
  return typeof name === 'object' ? kindOf(name) : String(name as string);
}

/** Shortens and escapes a name or id that may come from a request. */
export function quoted(name: unknown): string {
  const text = textOf(name);
  return `'${JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}…` : text).slice(1, -1)}'`;
}
