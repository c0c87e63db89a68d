import type { StandardSchemaV1 } from '@standard-schema/spec';
import { Uncastable, castDecimal } from '../../mapping/casts.js';
import type { Column } from '../../mapping/column.js';
import { BOUNDS } from '../../mapping/validations.js';
import type { Rule } from '../../mapping/validations.js';
import { BUILT_IN, castInput } from '../../mapping/value-types.js';
import { compareDecimals } from '../../support/decimals.js';
import { isBlank, isPlainObject } from '../../support/values.js';
import type { Dictionary } from '../../support/values.js';

/** An error's code, and the figure in its message. */
export type Offence = readonly [code: string, count?: unknown];

/** Whether each bound holds, given the sign of value minus bound. */
const HOLDS: Record<(typeof BOUNDS)[number], (sign: number) => boolean> = {
  greaterThan: (sign) => sign > 0,
  greaterThanOrEqualTo: (sign) => sign >= 0,
  equalTo: (sign) => sign === 0,
  lessThan: (sign) => sign < 0,
  lessThanOrEqualTo: (sign) => sign <= 0,
  otherThan: (sign) => sign !== 0,
};

type Type = Column['type'];

function asText(value: unknown, type: Type | undefined): string {
  if (value === null) return '';
  // A column type of the application's own is measured by its toString.
  return type === BUILT_IN.json && typeof value === 'object' ? JSON.stringify(value) : String(value as string);
}

function lengthOf(value: unknown, type: Type | undefined): number {
  if (Array.isArray(value) || value instanceof Uint8Array) return value.length;
  if (value instanceof Set || value instanceof Map) return value.size;
  if (type === BUILT_IN.json && isPlainObject(value)) return Object.keys(value).length;
  // In code points, as the databases count, so that an emoji is one.
  return Array.from(asText(value, type)).length;
}

/** A column's value is compared as its type compares, so that the decimal '1.50' is among `[1.5]`. */
function isAmong(value: unknown, list: unknown, type: Type | undefined): boolean {
  return (list as unknown[]).some((item) => {
    if (item === value) return true;
    if (!type) return item instanceof Date && value instanceof Date && +item === +value;
    const cast = castInput(type, item);
    return value !== null && cast !== null && !(cast instanceof Uncastable) && type.equal(cast, value);
  });
}

/** The rules that need only the value. */
export const CHECKS: Record<
  Exclude<Rule, 'uniqueness'>,
  (value: unknown, options: Dictionary, type?: Type) => Offence[]
> = {
  presence: (value) => (isBlank(value) ? [['blank']] : []),

  length(value, { is, minimum, maximum }, type) {
    const length = lengthOf(value, type);
    if (is !== undefined && length !== is) return [['wrongLength', is]];
    if (length < Number(minimum)) return [['tooShort', minimum]];
    return length > Number(maximum) ? [['tooLong', maximum]] : [];
  },

  format(value, options, type) {
    // search() ignores the lastIndex that a global pattern keeps between calls.
    const finds = (pattern: unknown): boolean => asText(value, type).search(pattern as RegExp) >= 0;
    return (options.with && !finds(options.with)) || (options.without && finds(options.without)) ? [['invalid']] : [];
  },

  inclusion: (value, options, type) => (isAmong(value, options.in, type) ? [] : [['inclusion']]),
  exclusion: (value, options, type) => (isAmong(value, options.in, type) ? [['exclusion']] : []),

  numericality(value, options) {
    const number = castDecimal(value);
    if (number instanceof Uncastable) return [['notANumber']];
    if (options.onlyInteger && /\.\d*[1-9]/.test(number)) return [['notAnInteger']];
    const broken = BOUNDS.filter(
      (bound) =>
        options[bound] !== undefined && !HOLDS[bound](compareDecimals(number, castDecimal(options[bound]) as string)),
    );
    return broken.map((bound) => [bound, options[bound]]);
  },
};

/** Each issue's path and message. A schema only judges: what it transforms is not assigned. */
export async function schemaIssues(
  schema: StandardSchemaV1,
  value: unknown,
): Promise<{ path: string[]; message: string }[]> {
  const { issues = [] } = await schema['~standard'].validate(value);
  return issues.map(({ path = [], message }) => ({
    path: path.map((step) => String(typeof step === 'object' ? step.key : step)),
    message,
  }));
}
