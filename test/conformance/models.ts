import { pluralize, singularize } from 'inflection';
import * as kinrecord from 'kinrecord';
import { applyScope, className, toOurs } from './names.js';

const { Abort, Model, column, model, validates } = kinrecord;

export class CallbackError extends Error {
  name = 'CallbackError';
}

const HOOKS = ['before_add', 'after_add', 'before_remove', 'after_remove'];
const NAMES = ['primary_key', 'as', 'through', 'source', 'inverse_of', 'dependent', 'counter_cache', 'touch'];
const VERBATIM = [
  'optional',
  'source_type',
  'join_table',
  'association_foreign_key',
  'autosave',
  'validate',
  'index_errors',
];

const isBlank = (value) => value === undefined || value === null || value === false || String(value).trim() === '';
const describe = (record) => `${record.constructor.modelName}:${record.name ?? ''}`;
const matches = (record, attributes) =>
  attributes && Object.entries(attributes).every(([name, value]) => record[toOurs(name)] === value);

function nestedAttributes({ reject_if: rejectIf, ...others }) {
  const options = Object.fromEntries(Object.entries(others).map(([name, value]) => [toOurs(name), value]));
  if (!rejectIf) return options;
  return {
    ...options,
    rejectIf: rejectIf === 'all_blank' ? 'allBlank' : (entry) => isBlank(entry[toOurs(rejectIf.blank)]),
  };
}

function macroOf({ kind, through, polymorphic }) {
  if (kind === 'has_and_belongs_to_many') return 'habtm';
  return polymorphic ? 'polymorphic' : `${toOurs(kind)}${through ? 'Through' : ''}`;
}

/** Fresh model classes for one case. */
export class Models {
  classes = new Map();
  log: string[] = [];

  constructor(
    readonly file,
    readonly testCase,
  ) {
    for (const definition of file.models) this.#classFor(definition.name);
  }

  #definition(name) {
    return this.file.models.find((definition) => definition.name === name);
  }

  /** An association as the case has it, own or inherited. */
  association(modelName, name) {
    const { associations = [], superclass } = this.#definition(modelName);
    const declared = associations.find((association) => association.name === name);
    if (!declared) return superclass && this.association(superclass, name);
    const merged = { ...declared, ...this.testCase.options?.[`${modelName}.${name}`] };
    return Object.fromEntries(Object.entries(merged).filter(([, value]) => value !== null));
  }

  /** Rails infers the class that kinrecord has the declaration name. */
  #targetName(modelName, association) {
    const { name, kind, through, source } = association;
    const named = association.class_name ?? association.source_type;
    if (named) return named;
    if (!through) return className(kind === 'belongs_to' || kind === 'has_one' ? name : singularize(name));
    const middle = this.#targetName(modelName, this.association(modelName, through));
    const candidates = source ? [source] : [singularize(name), name, pluralize(name)];
    return this.#targetName(middle, candidates.map((candidate) => this.association(middle, candidate)).find(Boolean));
  }

  #runHook(event, hook, record, entry) {
    if (this.testCase.log?.includes(event)) this.log.push(entry);
    if (matches(record, hook.abortIf)) throw new Abort();
    if (matches(record, hook.raiseIf)) throw new CallbackError();
  }

  #options(association) {
    const options: Record<string, unknown> = {};
    for (const [name, value] of Object.entries<any>(association)) {
      const namesProperty = NAMES.includes(name) || (name === 'foreign_key' && macroOf(association) !== 'habtm');
      if (namesProperty) options[toOurs(name)] = typeof value === 'string' ? toOurs(value) : value;
      else if (VERBATIM.includes(name) || name === 'foreign_key') options[toOurs(name)] = value;
      else if (name === 'scope') options.scope = (relation) => applyScope(relation, value);
      else if (name === 'nested_attributes') options.nestedAttributes = nestedAttributes(value);
      else if (HOOKS.includes(name)) {
        options[toOurs(name)] = (owner, record) =>
          this.#runHook(name, value, record, `${name} ${describe(owner)} ${association.name} ${describe(record)}`);
      } else if (!['kind', 'name', 'class_name', 'polymorphic'].includes(name))
        throw new Error(`Unknown association option ${name}`);
    }
    return options;
  }

  #declareColumns(prototype, table) {
    const { id, columns } = this.file.schema[table];
    if (id !== false) column('integer')(prototype, 'id');
    for (const [name, { type, default: fallback }] of Object.entries<any>(columns))
      column(type, { default: fallback })(prototype, toOurs(name));
  }

  #declareAssociation(prototype, modelName, association) {
    const target = association.polymorphic
      ? () => [...this.classes.values()]
      : () => this.classes.get(this.#targetName(modelName, association));
    kinrecord[macroOf(association)](target, this.#options(association))(prototype, toOurs(association.name));
  }

  #declareCallback(prototype, modelName, event, hook) {
    const run = (record) => this.#runHook(event, hook, record, `${event} ${describe(record)}`);
    const method = `${toOurs(event)}Of${modelName}`;
    prototype[method] = function () {
      run(this);
    };
    kinrecord[toOurs(event)]()(prototype, method, Object.getOwnPropertyDescriptor(prototype, method));
  }

  #classFor(name) {
    if (this.classes.has(name)) return this.classes.get(name);
    const {
      table,
      superclass,
      default_scope: defaultScope,
      associations = [],
      validations = [],
      callbacks = {},
    } = this.#definition(name);
    const modelClass: any = class extends (superclass ? this.#classFor(superclass) : Model) {};
    const { prototype } = modelClass;
    modelClass.modelName = name;
    this.classes.set(name, modelClass);
    if (superclass) {
      model()(modelClass);
    } else {
      modelClass.table = table;
      this.#declareColumns(prototype, table);
    }
    if (defaultScope) {
      const inherited = modelClass.defaultScope;
      modelClass.defaultScope = function () {
        return applyScope(inherited?.call(this) ?? this, defaultScope);
      };
    }
    for (const association of associations)
      this.#declareAssociation(prototype, name, this.association(name, association.name));
    for (const { attribute, kind, scope } of validations) {
      validates({ [kind]: scope ? { scope: [scope].flat().map(toOurs) } : true })(prototype, toOurs(attribute));
    }
    for (const [event, hook] of Object.entries(callbacks)) this.#declareCallback(prototype, name, event, hook);
    return modelClass;
  }
}
