import { InvalidValue } from '../errors.js';
import { targetsOf } from '../mapping/association.js';
import type { Meta } from '../mapping/meta.js';
import { toList } from '../support/lists.js';
import { checkOptions } from '../support/options.js';
import { isPlainObject } from '../support/values.js';
import type { Dictionary } from '../support/values.js';
import { isLoaded, loadedRecords } from './attach.js';
import { hasValue } from './changes.js';
import { fieldsOf, metaOfRecord } from './state.js';
import type { Rec } from './state.js';

interface Options {
  only?: readonly string[];
  except?: readonly string[];
  include?: unknown;
  /** Follow the association that led here for as far as it is loaded. */
  recursive?: boolean;
}

interface Job {
  record: Rec;
  options: Options;
  output: Dictionary;
  /** The models that the record could have been. An include needs to exist on only one of them. */
  models: readonly Meta[];
  /** The association that a recursive include repeats, and the records that it has expanded. */
  recursion?: { name: string; expanded: Set<Rec> };
}

export function serializeColumns(record: Rec, { only, except }: Options = {}): Dictionary {
  const meta = metaOfRecord(record);
  const excluded = except ? toList(except).map((property) => meta.column(property)) : [];
  // Naming a hidden column is the one way to get it out.
  const columns = only
    ? toList(only).map((property) => meta.column(property))
    : meta.columns.filter((column) => !column.hidden && hasValue(record, column));
  const output: Dictionary = {};
  for (const column of columns) {
    const value = fieldsOf(record)[column.property];
    // JSON has no bigint, and a number would round it.
    if (!excluded.includes(column)) output[column.property] = typeof value === 'bigint' ? String(value) : value;
  }
  return output;
}

function includesOf(include: unknown): [string, Options][] {
  return toList(include ?? []).flatMap((entry): [string, Options][] => {
    if (typeof entry === 'string') return [[entry, {}]];
    if (!isPlainObject(entry))
      throw new InvalidValue(
        'The include option of serialize() takes names of associations, or an object of their options.',
      );
    return Object.entries(entry).map(([name, nested]) => {
      if (nested === true) return [name, {}];
      if (typeof nested === 'string' || Array.isArray(nested)) return [name, { include: nested }];
      checkOptions(`The include of '${name}'`, nested, ['only', 'except', 'include', 'recursive']);
      return [name, nested as Options];
    });
  });
}

/** Works from a queue, so that no depth overflows the stack. A recursive include expands each record once, so cycles end. */
export function serialize(root: Rec, rootOptions: Options): Dictionary {
  checkOptions('serialize()', rootOptions, ['only', 'except', 'include']);
  const jobs: Job[] = [{ record: root, options: rootOptions, output: serializeColumns(root, rootOptions), models: [] }];

  function include({ record, output, models }: Job, name: string, options: Options, recursion: Job['recursion']): void {
    const meta = metaOfRecord(record);
    if (!meta.associations.has(name) && models.some(({ associations }) => associations.has(name))) return;
    const association = meta.association(name);
    const targets = targetsOf(association).flatMap(({ family }) => family);
    const outputs = loadedRecords(record, association).map((member) => {
      const job = { record: member, options, output: serializeColumns(member, options), models: targets, recursion };
      jobs.push(job);
      return job.output;
    });
    output[name] = association.many ? outputs : (outputs[0] ?? null);
  }

  for (const job of jobs) {
    const { record, options, recursion } = job;
    for (const [name, nested] of includesOf(options.include)) {
      include(job, name, nested, nested.recursive ? { name, expanded: new Set([record]) } : undefined);
    }
    if (
      !recursion ||
      recursion.expanded.has(record) ||
      !isLoaded(record, metaOfRecord(record).association(recursion.name))
    )
      continue;
    recursion.expanded.add(record);
    include(job, recursion.name, options, recursion);
  }
  return jobs[0]!.output;
}
