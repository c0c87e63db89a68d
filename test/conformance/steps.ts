import { Abort, Model, RecordInvalid, RecordNotSaved, Rollback } from 'kinrecord';
import { expect } from 'vitest';
import type { Models } from './models.js';
import { applyScope, errorName, toOurSpec, toOurValues, toOurs, toRails } from './names.js';
import { ageOf, withTimes } from './tables.js';

function recorded(value) {
  if (Array.isArray(value)) return value.map(recorded);
  if (value instanceof Date) return ageOf(value);
  return value instanceof Model
    ? `${(value.constructor as any).modelName}#${value.isNew ? 'new' : (value as any).id}`
    : value;
}

function sorted(list) {
  const rank = (item) => (item instanceof Model ? (item.isNew ? Infinity : (item as any).id) : item);
  return list.toSorted((a, b) => (rank(a) < rank(b) ? -1 : Number(rank(a) > rank(b))));
}

/** The format does not say where null sorts, so an unordered list is compared whatever its order. */
function comparable(value, ordered) {
  return Array.isArray(value) && !ordered ? value.map((item) => JSON.stringify(item)).sort() : value;
}

function errorsOf(record) {
  const pairs = Object.entries<any>(record.errors.details).flatMap(([attribute, details]) =>
    details.map(({ error }) => JSON.stringify([toRails(attribute), toRails(error)])),
  );
  return [...new Set<string>(pairs)].sort().map((pair) => JSON.parse(pair));
}

const STATES = {
  newRecord: (record) => record.isNew,
  destroyed: (record) => record.isDestroyed,
  markedForDestruction: (record) => record.isMarkedForDestruction,
  changed: (record) => Object.keys(record.changes).map(toRails).sort(),
  errors: errorsOf,
};

const QUESTIONS = {
  count: (handle) => handle.count(),
  size: (handle) => handle.size(),
  exists: (handle) => handle.exists(),
  empty: async (handle) => (await handle.size()) === 0,
  loaded: (handle) => handle.isLoaded,
  includes: (handle, record) => handle.includes(record),
};

/** An operation that Rails answers with true or false, about a record whose errors say why. */
class Attempt {
  constructor(
    readonly record,
    readonly succeeded: boolean,
  ) {}
}

async function attempt(record, verb, bang, ...args) {
  return new Attempt(record, Boolean(await record[bang ? verb : toOurs(`try_${verb}`)](...args)));
}

function buildQuery({ step, modelClass, handle, variables }) {
  let query = applyScope(handle ?? modelClass, step, variables);
  for (const method of ['joins', 'leftJoins', 'preload'])
    if (step[method]) query = query[method](toOurSpec(step[method]));
  for (const name of step.missing ?? []) query = query.whereMissing(toOurs(name));
  return query;
}

const OPERATIONS = {
  find: ({ modelClass, step }) => modelClass.find(step.id),
  new: ({ modelClass, attrs }) => modelClass.new(attrs),
  create: ({ modelClass, attrs, step }) => attempt(modelClass.new(attrs), 'save', step.bang),
  assign: ({ on, attrs }) => on.assign(attrs),
  save: ({ on, step }) => attempt(on, 'save', step.bang),
  destroy: ({ on, step }) => attempt(on, 'destroy', step.bang),
  update: ({ on, attrs, step }) => attempt(on, 'update', step.bang, attrs),
  touch: ({ on }) => on.touch(),
  markForDestruction: ({ on }) => on.markForDestruction(),
  reload: ({ on, handle }) => (handle ?? on).reload(),
  get: ({ on, step }) => on[toOurs(step.attr)],
  state: ({ on, step }) => Object.fromEntries(step.keys.map((key) => [key, STATES[key](on)])),
  same: ({ on, record }) => on === record,
  read: ({ handle }) => handle,
  ids: ({ handle }) => handle.ids(),
  ask: ({ handle, record, step }) => QUESTIONS[step.what](handle, record),
  build: ({ handle, attrs }) => handle.build(attrs),
  setIds: ({ handle, step }) => handle.setIds(step.ids),
  delete: ({ on, handle, records }) => (handle ? handle.delete(...records) : on.delete()),
  destroyFrom: ({ handle, records }) => (records ? handle.destroy(...records) : handle.destroyAll()),
  clear: ({ handle }) => handle.clear(),

  // kinrecord's `create` is Rails' `create!`.
  async createThrough({ handle, attrs, step }) {
    try {
      return new Attempt(await handle.create(attrs), true);
    } catch (error) {
      const refused =
        error instanceof RecordInvalid || (error instanceof RecordNotSaved && error.cause instanceof Abort);
      if (step.bang || !refused) throw error;
      return new Attempt(error.record, false);
    }
  },

  // Rails' `push` answers false on a plain has_many, and raises where there are join rows.
  async push({ handle, records, association }) {
    if (association.kind === 'has_many' && !association.through) return await handle.tryPush(...records);
    await handle.push(...records);
    return true;
  },

  // Rails' `author =` only assigns, which is kinrecord's `set`.
  replace: ({ handle, record, records, association }) =>
    association.kind === 'belongs_to' ? handle.set(record) : handle.replace(records ?? record),

  query(input) {
    const query = buildQuery(input);
    const { count, pluck } = input.step;
    return count ? query.count() : pluck ? query.pluck(toOurs(pluck)) : query;
  },

  async transaction({ step, run }) {
    const body = async () => {
      run.depth++;
      try {
        await run.steps(step.steps);
      } finally {
        run.depth--;
      }
    };
    // Rails' nested transaction joins the outer one, and swallows a rollback, unless it asks for a savepoint.
    if (run.depth > 0 && !step.requiresNew) return await body();
    await run.db.transaction(async () => {
      await body();
      if (step.rollback) throw new Rollback();
    });
  },
};

/** Runs one case's steps, and compares each with what was recorded. */
export class Run {
  depth = 0;
  readonly #variables = new Map();

  constructor(
    readonly db,
    readonly models: Models,
  ) {}

  async steps(steps) {
    for (const step of steps) await this.#step(step);
  }

  #perform(step) {
    const variables = this.#variables;
    const on = variables.get(step.on);
    const [attrs = {}, record, records] = [
      withTimes(step.attrs, this.models.file.schema),
      step.record,
      step.records,
    ].map((value) => toOurValues(value, variables));
    const handle = step.assoc && on[toOurs(step.assoc)];
    const association = step.assoc && this.models.association(on.constructor.modelName, step.assoc);
    const modelClass = this.models.classes.get(step.model);
    return OPERATIONS[step.op]({
      step,
      run: this,
      variables,
      modelClass,
      on,
      handle,
      association,
      attrs,
      record,
      records,
    });
  }

  async #step(step) {
    const where = JSON.stringify({ ...step, steps: undefined });
    let result;
    let raised;
    try {
      result = await this.#perform(step);
    } catch (error: any) {
      if (!step.raises || error.name === 'AssertionError') throw error;
      raised = error;
    }
    expect(raised?.name, `${where} ${raised?.message}`).toBe(step.raises && errorName(step.raises));
    expect(this.models.log.splice(0), where).toEqual(step.log ?? []);
    if (raised) return;

    const value =
      result instanceof Attempt ? result.record : Array.isArray(result) && !step.ordered ? sorted(result) : result;
    if ('expect' in step) {
      const answer = result instanceof Attempt ? result.succeeded : recorded(value);
      expect(comparable(answer, step.ordered), where).toEqual(comparable(step.expect, step.ordered));
    }
    if (step.errors) expect(errorsOf(value), where).toEqual(step.errors);
    if (Array.isArray(step.as)) step.as.forEach((name, index) => this.#variables.set(name, value[index]));
    else if (step.as) this.#variables.set(step.as, value);
  }
}
