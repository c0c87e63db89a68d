import type { Lock } from '../database/dialects/dialect.js';
import type { Engine } from '../database/engine.js';
import { execute } from '../database/execute.js';
import { InvalidValue, RecordNotSaved, StaleRecord } from '../errors.js';
import { notFound } from '../loading/finders.js';
import { selectRecords } from '../loading/rows.js';
import type { Association } from '../mapping/association.js';
import type { Column } from '../mapping/column.js';
import { keyId } from '../mapping/keys.js';
import type { Key } from '../mapping/keys.js';
import type { Meta } from '../mapping/meta.js';
import { changedColumns, isChanged, storedAfter } from '../records/changes.js';
import {
  fieldsOf,
  identityOf,
  metaOfRecord,
  modelEngine,
  rareOf,
  recordEngine,
  stateOf,
  storedKey,
} from '../records/state.js';
import type { Rec, Stored } from '../records/state.js';
import { chunksOf, mostKeys } from '../sql/chunks.js';
import { deleteStatement, updateStatement } from '../sql/mutations.js';
import type { Assignments } from '../sql/mutations.js';
import { columnTerms, rowsByKey, where } from '../sql/query.js';
import type { Condition, Query } from '../sql/query.js';
import { cached, groupBy, uniqueBy } from '../support/lists.js';
import type { Operation } from './operation.js';

export function primaryKeyOf(record: Rec): Key {
  return storedKey(record, metaOfRecord(record).key);
}

/** These records' rows, in as many queries as the limits need. The records must share a table. */
export function rowsOf(records: readonly Rec[], ...conditions: readonly Condition[]): Query[] {
  if (records.length === 0) return [];
  const model = metaOfRecord(records[0]!);
  const keys = uniqueBy(records.map(primaryKeyOf), (key) => keyId(key, model.key));
  return chunksOf(keys, mostKeys(model.key.length)).map((chunk) => where(rowsByKey(model, chunk), ...conditions));
}

/** Updates the rows, or deletes them if there are no assignments. Returns how many there were. */
export async function changeRows(
  engine: Engine,
  queries: readonly Query[],
  assignments?: Assignments,
): Promise<number> {
  let affected = 0;
  for (const query of queries) {
    affected += (
      await execute(
        engine,
        assignments ? updateStatement(engine, { query }, assignments) : deleteStatement(engine, { query }),
      )
    ).affected;
  }
  return affected;
}

/** Fresh copies of the records' rows, by identity, with only the key and these columns. */
export async function rereadColumns(
  engine: Engine,
  records: readonly Rec[],
  columns: readonly Column[],
  lock?: Lock,
): Promise<Map<unknown, Rec>> {
  const copies = new Map<unknown, Rec>();
  for (const query of rowsOf(records)) {
    const { key, typeColumn } = query.model;
    const selects = columnTerms(
      uniqueBy([...key, ...(typeColumn ? [typeColumn] : []), ...columns], ({ name }) => name),
    );
    for (const copy of await selectRecords(engine, { query: { ...query, selects, lock, stable: records.length > 1 } }))
      copies.set(identityOf(copy), copy);
  }
  return copies;
}

export function assertPersisted(record: Rec, action: string): void {
  const { status, meta } = stateOf(record);
  if (status === 'persisted') return;
  throw new RecordNotSaved(
    record,
    `Cannot ${action}: this ${meta.name} ${status === 'new' ? 'is not saved yet. Save it first.' : 'has been destroyed.'}`,
  );
}

/** A key that is stored in this database would lead to another row, or none, if the record is from another shard. */
export function assertReachable({ engine }: Operation, { label }: Association, record: Rec): void {
  const { origin, meta } = stateOf(record);
  if (!origin || origin.engine === engine || origin.engine === modelEngine(meta, engine)) return;
  throw new InvalidValue(
    `${label} was given a ${meta.name} from another database. Save both in one, with db.run(), or assign its id if both databases have that row.`,
  );
}

export function vanished(record: Rec): Error {
  return notFound(metaOfRecord(record), [primaryKeyOf(record)], ' any more: it was deleted after it was read');
}

export function stale(record: Rec): StaleRecord {
  return new StaleRecord(
    record,
    `This ${metaOfRecord(record).name} was changed or deleted after it was read. Reload it, and try again.`,
  );
}

/** The condition of optimistic locking. It takes the version as assigned, so that a form can send back the one that it showed. */
export function versionMatches(record: Rec, column: Column): Condition {
  const version = fieldsOf(record)[column.property] ?? 0;
  const equal: Condition = { kind: 'compare', column, comparison: '=', value: version };
  return version === 0 ? { kind: 'any', parts: [equal, { kind: 'null', column }] } : equal;
}

/** Optimistic locking for records of one table that are about to go together. It locks their rows. */
export async function assertCurrent(op: Operation, records: readonly Rec[]): Promise<void> {
  const { lockColumn } = metaOfRecord(records[0]!);
  if (!lockColumn) return;
  const versionOf = (record: Rec): number => Number(fieldsOf(record)[lockColumn.property]);
  const copies = await rereadColumns(engineOfBatch(op, records), records, [lockColumn], 'update');
  const changed = records.find((record) => versionOf(copies.get(identityOf(record)) ?? record) !== versionOf(record));
  if (changed) throw stale(changed);
}

export function markSaved(op: Operation, record: Rec, after: Stored): void {
  const state = stateOf(record);
  op.journal.remember(record);
  op.journal.enlist(record, state.status === 'new' ? 'create' : 'update');
  rareOf(record).lastSave = { before: state.stored, after };
  state.stored = after;
  state.status = 'persisted';
}

interface Update {
  readonly record: Rec;
  readonly assignments: Assignments;
  readonly conditions: Condition[];
  readonly after: Stored;
}

function planUpdate({ journal }: Operation, record: Rec, now: number): Update {
  const { updatedAt, lockColumn } = metaOfRecord(record);
  const fields = fieldsOf(record);
  const conditions: Condition[] = [];
  let columns = changedColumns(record);
  if (columns.length > 0) {
    if (updatedAt && !isChanged(record, updatedAt)) journal.set(record, updatedAt, updatedAt.type.decode(now));
    if (lockColumn) {
      conditions.push(versionMatches(record, lockColumn));
      journal.set(record, lockColumn, Number(fields[lockColumn.property]) + 1);
    }
    // The version is written even when a form's stale one, plus one, happens to be the one in memory.
    columns = [...new Set([...changedColumns(record), ...(lockColumn ? [lockColumn] : [])])];
  }
  return {
    record,
    conditions,
    assignments: columns.map((column) => [column, fields[column.property]]),
    after: storedAfter(record, columns),
  };
}

function signatureOf(update: Update): unknown {
  if (update.conditions.length > 0) return update;
  return JSON.stringify(
    update.assignments.map(([{ name, type }, value]) => [name, value === null ? null : String(type.identify(value))]),
  );
}

/** Writes changed columns only. Records with the same changes share a statement. */
export async function updateRecords(op: Operation, records: readonly Rec[]): Promise<void> {
  const now = Date.now();
  const updates = records.map((record) => planUpdate(op, record, now));
  const changing = updates.filter(({ assignments }) => assignments.length > 0);
  for (const alike of changing.length === 1 ? [changing] : groupBy(changing, signatureOf).values()) {
    const { assignments, conditions, record: first } = alike[0]!;
    const group = alike.map(({ record }) => record);
    if ((await changeRows(op.engine, rowsOf(group, ...conditions), assignments)) === group.length) continue;
    if (conditions.length > 0) throw stale(first);
    // A driver may count changed rows instead of matched ones, so a short count proves nothing.
    const present = await rereadColumns(op.engine, group, [], 'latest');
    const missing = group.find((record) => !present.has(identityOf(record)));
    if (missing) throw vanished(missing);
  }
  for (const { record, after } of updates) {
    markSaved(op, record, after);
    op.progress.updated.add(record);
  }
}

export function markDestroyed(op: Operation, record: Rec): void {
  op.journal.remember(record);
  stateOf(record).status = 'destroyed';
}

export function byTable(records: readonly Rec[]): Map<Meta, Rec[]> {
  return groupBy(records, (record) => metaOfRecord(record).base);
}

/** Splits a batch of one table by database. Its new records all go where their model does. */
export function byEngine<T>(op: Operation, batch: readonly T[], recordOf: (item: T) => Rec): Map<Engine, T[]> {
  const ofModels = new Map<Meta, Engine>();
  const engineOf = (model: Meta): Engine => modelEngine(model, op.engine);
  return groupBy(batch, (item) => {
    const { origin, meta } = stateOf(recordOf(item));
    return origin?.engine ?? cached(ofModels, meta, engineOf);
  });
}

export function engineOfBatch(op: Operation, records: readonly Rec[]): Engine {
  return recordEngine(records[0]!, op.engine);
}
