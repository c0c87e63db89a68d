import type { Knex } from 'knex';
import { InvalidValue } from '../errors.js';
import { pluralize, snakeCase } from '../mapping/naming.js';
import { indexName } from '../schema/index-name.js';
import type { Table, TableColumn } from '../schema/table.js';
import { checkChoice, checkOptions } from '../support/options.js';
import { isPlainObject, kindOf, quoted } from '../support/values.js';
import { assertTableBuilder, beforeRunning, copyOwnKey, retype, tableOf } from './knex-internals.js';

/** The options of `references`. */
export interface ReferenceOptions {
  /** The table that it points at. By default the plural of its name. */
  toTable?: string;
  /** The column that it points at. By default that table's primary key. */
  primaryKey?: string;
  /** The new column's name. By default `<name>_id`. */
  column?: string;
  /** `false` makes it NOT NULL. */
  null?: boolean;
  /** `false` adds no index. */
  index?: boolean;
  /** Makes the index unique, as a `hasOne` needs. */
  unique?: boolean;
  /** `false` adds no foreign key constraint. */
  foreignKey?: boolean;
  /** What the database does with this row when its parent is deleted. By default it refuses. */
  onDelete?: 'cascade' | 'nullify' | 'restrict';
  /** Adds `<name>_type` too, and no constraint. */
  polymorphic?: boolean;
  /** The column's type, where there is no key to copy it from. By default `bigint` for a polymorphic reference. */
  type?: 'integer' | 'bigint' | 'uuid' | 'string';
}

const FLAGS = ['null', 'index', 'unique', 'foreignKey', 'polymorphic'] as const;
const OPTIONS = [...FLAGS, 'toTable', 'primaryKey', 'column', 'onDelete', 'type'];
const ON_DELETE = { cascade: 'CASCADE', nullify: 'SET NULL', restrict: 'RESTRICT' };

function conflictIn(options: ReferenceOptions): string | undefined {
  const { polymorphic, foreignKey, onDelete } = options;
  const notFlag = FLAGS.find((flag) => typeof (options[flag] ?? true) !== 'boolean');
  if (notFlag && isPlainObject(options[notFlag]))
    return `takes true or false for ${notFlag}. Options such as toTable and unique go beside it, not inside`;
  if (notFlag) return `takes true or false for ${notFlag}`;
  if (polymorphic && (foreignKey || onDelete || options.toTable || options.primaryKey))
    return 'is polymorphic, so it has no one table to point at. Remove foreignKey, onDelete, toTable and primaryKey';
  if (foreignKey === false && onDelete) return 'needs a foreign key for onDelete. Remove one of the two options';
  if (options.index === false && options.unique) return 'needs an index to be unique. Remove one of the two options';
  if (options.null === false && onDelete === 'nullify') return 'cannot be nullified with null: false';
  return undefined;
}

/** The reference's name in snake case, and its columns with the type column first. */
function columnsOf(helper: string, name: unknown, options: ReferenceOptions): { base: string; columns: string[] } {
  if (typeof name !== 'string' || name === '')
    throw new InvalidValue(`${helper}() takes the association's name second, such as 'owner', not ${kindOf(name)}.`);
  const base = snakeCase(name);
  if (base.endsWith('_id') && options.column === undefined)
    throw new InvalidValue(`${helper}() adds _id to the name itself. Write ${quoted(base.slice(0, -3))}.`);
  return { base, columns: [...(options.polymorphic ? [`${base}_type`] : []), options.column ?? `${base}_id`] };
}

function keyOf(
  subject: string,
  name: string,
  target: Table | undefined,
  { primaryKey }: ReferenceOptions,
): TableColumn {
  if (!target) {
    const fix = 'Create it before this one, or name the right one with the toTable option.';
    throw new InvalidValue(`${subject} points at the table ${quoted(name)}, which does not exist. ${fix}`);
  }
  const wanted = primaryKey ?? (target.primaryKey.length === 1 ? target.primaryKey[0] : undefined);
  const key = target.columns.find((column) => column.name === wanted);
  if (key) return key;
  const lack = wanted === undefined ? 'primary key of one column' : `column ${quoted(wanted)}`;
  throw new InvalidValue(`${subject} points at ${name}, which has no ${lack}. Name one with the primaryKey option.`);
}

/**
 * Adds the column of a `belongsTo`, with the type of the key that it points at, an index and a foreign key.
 * @example
 * await knex.schema.createTable('tasks', (table) => {
 *   table.increments();
 *   references(table, 'owner', { toTable: 'users', null: false });
 * });
 */
export function references(table: Knex.TableBuilder, name: string, options: ReferenceOptions = {}): Knex.ColumnBuilder {
  assertTableBuilder('references', table);
  const own = tableOf(table);
  checkOptions('references()', options, OPTIONS);
  const { base, columns } = columnsOf('references', name, options);
  const subject = `The reference ${own.name}.${name}`;
  const { polymorphic = false, foreignKey = !polymorphic, onDelete, type } = options;
  if (onDelete !== undefined) checkChoice('The onDelete option', onDelete, Object.keys(ON_DELETE));
  if (type !== undefined) checkChoice('The type option', type, ['integer', 'bigint', 'uuid', 'string']);
  const conflict = conflictIn(options);
  if (conflict) throw new InvalidValue(`${subject} ${conflict}.`);

  const idName = columns.at(-1)!;
  const typeColumn = polymorphic ? table.string(columns[0]!) : undefined;
  const id = type === undefined || type === 'bigint' ? table.bigInteger(idName) : table[type](idName);
  if (options.null === false) for (const column of [typeColumn, id]) column?.notNullable();
  if (options.unique) table.unique(columns, { indexName: indexName(own.name, columns, 'unique') });
  else if (options.index !== false) table.index(columns, indexName(own.name, columns, 'index'));
  if (polymorphic || (type && !foreignKey)) return id;

  const toTable = options.toTable ?? pluralize(base);
  const target = own.schema && !toTable.includes('.') ? `${own.schema}.${toTable}` : toTable;
  beforeRunning(table, async (describe) => {
    let keyName = own.isNew && toTable === own.name ? copyOwnKey(table, id, options.primaryKey) : undefined;
    if (keyName === undefined) {
      const { name: found, sqlType, collation } = keyOf(subject, target, await describe(target), options);
      if (!type) retype(id, 'specificType', collation ? `${sqlType} collate ${collation}` : sqlType);
      keyName = found;
    }
    if (!foreignKey) return;
    const constraint = table
      .foreign(idName, indexName(own.name, columns, 'foreign'))
      .references(keyName)
      .inTable(target);
    if (onDelete) constraint.onDelete(ON_DELETE[onDelete]);
  });
  return id;
}

/**
 * Undoes `references`: drops its foreign key, index and columns.
 * @example await knex.schema.alterTable('tasks', (table) => dropReferences(table, 'owner'));
 */
export function dropReferences(
  table: Knex.TableBuilder,
  name: string,
  options: Pick<ReferenceOptions, 'column' | 'polymorphic'> = {},
): void {
  assertTableBuilder('dropReferences', table);
  checkOptions('dropReferences()', options, ['column', 'polymorphic']);
  const { columns } = columnsOf('dropReferences', name, options);
  const own = tableOf(table);
  beforeRunning(table, async (describe) => {
    const found = await describe(own.schema ? `${own.schema}.${own.name}` : own.name);
    const missing = columns.find((column) => !found?.columns.some((existing) => existing.name === column));
    if (missing) throw new InvalidValue(`dropReferences() found no column ${quoted(missing)} in ${own.name}.`);
    // MySQL keeps a column that a constraint uses. SQLite's constraints have no names, and go with the column.
    for (const key of found!.foreignKeys) {
      if (key.columns.includes(columns.at(-1)!) && !/^\d+$/.test(key.name)) table.dropForeign(key.columns, key.name);
    }
    table.dropColumns(...columns);
  });
}
