import type { Dialect } from '../database/dialects/dialect.js';
import { raw } from '../database/fragment.js';
import type { Fragment } from '../database/fragment.js';
import type { Hop } from '../mapping/association.js';
import type { Column } from '../mapping/column.js';
import type { Key } from '../mapping/keys.js';
import { BUILT_IN } from '../mapping/value-types.js';
import { mostPairedKeys } from './chunks.js';

/** Whole numbers that nearly fill a range, as the ids of a table's rows often do. */
export interface Span {
  readonly least: number;
  readonly greatest: number;
  readonly gaps: readonly number[];
}

const LONGEST_PLAIN_LIST = 1000;
// At about twice this, MariaDB spends as long on the gaps as it would on the keys.
const MOST_GAPS_PER_KEY = 0.1;

const isInteger = (columns: readonly Column[]): boolean =>
  columns.length === 1 && columns[0]!.type === BUILT_IN.integer;

/** The span of many distinct keys, if the database reads that faster than their list. */
export function spanOf(dialect: Dialect, alternatives: Hop['to'], keys: readonly Key[]): Span | undefined {
  if (!dialect.prefersRanges || keys.length <= LONGEST_PLAIN_LIST || !alternatives.every(isInteger)) return undefined;
  const numbers = keys as readonly number[];
  const least = numbers.reduce((a, b) => Math.min(a, b));
  const greatest = numbers.reduce((a, b) => Math.max(a, b));
  const width = greatest - least + 1;
  if (width - keys.length > Math.min(keys.length * MOST_GAPS_PER_KEY, mostPairedKeys(1))) return undefined;

  const present = new Uint8Array(width);
  for (const number of numbers) present[number - least] = 1;
  const gaps: number[] = [];
  for (let gap = present.indexOf(0); gap >= 0; gap = present.indexOf(0, gap + 1)) gaps.push(least + gap);
  return { least, greatest, gaps };
}

export function renderSpan(dialect: Dialect, reference: string, { least, greatest, gaps }: Span): Fragment {
  const within = raw`${reference} between ${dialect.operand(least)} and ${dialect.operand(greatest)}`;
  return gaps.length === 0 ? within : raw`${within} and not (${dialect.inList(reference, gaps)})`;
}
