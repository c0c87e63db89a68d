import { contextOf } from '../database/context.js';
import type { Engine } from '../database/engine.js';
import { execute } from '../database/execute.js';
import type { Statement } from '../database/send.js';
import { transaction } from '../database/transaction.js';
import { InvalidQuery, InvalidValue } from '../errors.js';
import { loadRecords, prepare, queryEngine } from '../loading/queries.js';
import type { Association } from '../mapping/association.js';
import { castOrThrow } from '../mapping/column.js';
import type { Column } from '../mapping/column.js';
import type { Meta } from '../mapping/meta.js';
import { changedColumns } from '../records/changes.js';
import { fieldsOf, stateOf } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { conjuncts, presets } from '../sql/algebra.js';
import { deleteStatement, insertStatements, updateStatement } from '../sql/mutations.js';
import { Sql } from '../sql/operators.js';
import { isNone, withDefaults } from '../sql/query.js';
import type { Query } from '../sql/query.js';
import { toList } from '../support/lists.js';
import { checkOptions } from '../support/options.js';
import { isPlainObject, kindOf } from '../support/values.js';
import type { Dictionary } from '../support/values.js';
import { planInsert, suppliedValues } from './insert.js';
import { operate } from './operate.js';
import { assertPersisted, nextVersion } from './rows.js';
import { newMember } from './staging/assign.js';

/** All or none. On PostgreSQL even one statement needs a savepoint, for the caller's transaction to survive its failure. */
async function executeAll(engine: Engine, statements: readonly Statement[]): Promise<number> {
  const run = async (): Promise<number> => {
    let affected = 0;
    for (const statement of statements) affected += (await execute(engine, statement)).affected;
    return affected;
  };
  const guarded = statements.length > 1 || (engine.dialect.abortsOnError && contextOf(engine)?.frame !== undefined);
  return await (guarded ? transaction(engine, run) : run());
}

/** Conditions that all came out empty were meant to narrow the rows, so changing every row cannot be what was wanted. */
function assertNarrowed(method: string, { model, wheres, via, groups }: Query): void {
  if (groups.length > 0) throw new InvalidQuery(`${method} cannot work on groups of ${model.name}. Remove group().`);
  if (via || wheres.length === 0 || conjuncts(wheres).length > 0) return;
  throw new InvalidQuery(
    `${method} was given only empty conditions, and would change every ${model.name}. To mean that, call ${model.name}.${method} without where().`,
  );
}

function castEntries(model: Meta, method: string, given: unknown, allowSql: boolean): [Column, unknown][] {
  if (!isPlainObject(given))
    throw new InvalidValue(`${model.name}.${method} takes attributes as plain objects, not ${kindOf(given)}.`);
  return Object.entries(given).map(([property, value]) => {
    const column = model.column(property);
    return [column, allowSql && value instanceof Sql ? value : castOrThrow(column, value)];
  });
}

export async function updateAll(query: Query, attributes: unknown): Promise<number> {
  assertNarrowed('updateAll()', query);
  const { lockColumn, name } = query.model;
  const assignments = castEntries(query.model, 'updateAll()', attributes, true);
  if (assignments.length === 0) throw new InvalidValue(`${name}.updateAll() was given nothing to set.`);
  if (!assignments.some(([column]) => column === lockColumn)) assignments.push(...nextVersion(lockColumn));
  const [engine, source] = await prepare(query);
  return isNone(source.query) ? 0 : await executeAll(engine, [updateStatement(engine, source, assignments)]);
}

export async function deleteAll(query: Query): Promise<number> {
  assertNarrowed('deleteAll()', query);
  const [engine, source] = await prepare(query);
  return isNone(source.query) ? 0 : await executeAll(engine, [deleteStatement(engine, source)]);
}

export async function destroyAll(query: Query): Promise<Rec[]> {
  assertNarrowed('destroyAll()', query);
  return await operate(queryEngine(query), [], async (op) => {
    const records = await loadRecords({ ...query, stable: true });
    await op.destroy(records.map((record) => ({ record })));
    return records;
  });
}

/** What every inserted row starts from: the relation's equalities, its owner's key and its subclass. */
function sharedValues(query: Query): Dictionary {
  const { model, via } = query;
  if (!via)
    return { ...(model.parent && model.typeColumn && { type: model.name }), ...presets(withDefaults(query).wheres) };
  const { association, owner } = via;
  if (association.kind !== 'has')
    throw new InvalidQuery(
      `Rows inserted in bulk would not be linked to ${association.label}. Use create() or push().`,
    );
  assertPersisted(owner, `insert into ${association.label}`);
  const sample = newMember(owner, association, {}, query);
  return Object.fromEntries(
    changedColumns(sample)
      .filter((column) => !column.makeDefault || stateOf(sample).stored[column.index] === null)
      .map(({ property }) => [property, fieldsOf(sample)[property]]),
  );
}

function upsertOf(
  model: Meta,
  options: Dictionary,
  rows: readonly Map<Column, unknown>[],
): { uniqueBy: readonly Column[]; update: readonly Column[] } {
  checkOptions('upsertAll()', options, ['uniqueBy', 'update']);
  const named = (properties: unknown): Column[] => toList(properties).map((property) => model.column(property));
  const uniqueBy = options.uniqueBy === undefined ? model.key : named(options.uniqueBy);
  const given = model.columns.filter(
    (column) =>
      rows.some((row) => row.has(column)) && ![...uniqueBy, ...model.primaryKey, model.createdAt].includes(column),
  );
  const update = options.update === undefined ? given : named(options.update);
  // Otherwise the rows that lack it would overwrite stored values with the default.
  const ragged = update.find((column) => column !== model.updatedAt && rows.some((row) => !row.has(column)));
  if (ragged)
    throw new InvalidValue(
      `Every row of upsertAll() must give ${ragged.label}, since it is updated. Give it, or leave it out with the update option.`,
    );
  return {
    uniqueBy,
    update: update.length > 0 && model.updatedAt ? [...new Set([...update, model.updatedAt])] : update,
  };
}

/** Inserts without validations or callbacks, but with casts, defaults and timestamps. */
export async function insertAll(query: Query, given: unknown, upsertOptions?: Dictionary): Promise<number> {
  const { model } = query;
  const method = upsertOptions ? 'upsertAll()' : 'insertAll()';
  if (!Array.isArray(given))
    throw new InvalidValue(`${model.name}.${method} takes a list of rows, not ${kindOf(given)}.`);
  const shared = new Map(castEntries(model, method, sharedValues(query), false));
  const rows = Array.from(given as unknown[], (row) => new Map(castEntries(model, method, row, false)));
  const upsert = upsertOptions && upsertOf(model, upsertOptions, rows);
  if (rows.length === 0) return 0;

  const supplied = new Map(suppliedValues(model, Date.now()));
  const values = rows.map((row) =>
    model.columns.map((column) => {
      // The owner's key wins, so that no row escapes its collection.
      const source = [query.via && isOwnerColumn(query.via.association, column) ? shared : row, shared].find(
        (candidate) => candidate.has(column),
      );
      const value = source ? source.get(column) : column.makeDefault && castOrThrow(column, column.makeDefault());
      return value ?? supplied.get(column)?.() ?? (model.primaryKey.includes(column) ? undefined : value);
    }),
  );
  const engine = queryEngine(query);
  const plan = await planInsert(engine, model, model.columns, values);
  await executeAll(
    engine,
    insertStatements(engine, upsert ? { ...plan, upsert } : plan).map(({ statement }) => statement),
  );
  return rows.length;
}

function isOwnerColumn(association: Association, column: Column): boolean {
  return (
    association.kind === 'has' && (association.hop.to[0]!.includes(column) || association.hop.toType?.column === column)
  );
}
