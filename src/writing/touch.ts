import { InvalidValue } from '../errors.js';
import { readMembers } from '../loading/members.js';
import { selectRecords } from '../loading/rows.js';
import type { Column } from '../mapping/column.js';
import type { Meta } from '../mapping/meta.js';
import { findSlot } from '../records/slot.js';
import { identityOf, isPersisted, metaOfRecord, modelEngine } from '../records/state.js';
import type { Rec } from '../records/state.js';
import { nextVersion } from '../sql/mutations.js';
import { chunksOf, mostKeys } from '../sql/chunks.js';
import { blankQuery, columnTerms, keyIn, rowsByKey, where } from '../sql/query.js';
import type { Condition } from '../sql/query.js';
import { keyId, readKeyId } from '../mapping/keys.js';
import { cached, groupBy, uniqueBy } from '../support/lists.js';
import { addInMemory } from './counters.js';
import type { Touch } from './journal.js';
import type { Operation } from './operation.js';
import { isMoved, parentOf, tendedParents } from './parents.js';
import type { Parent } from './parents.js';
import { changeRows, engineOfBatch, primaryKeyOf, rowsOf } from './rows.js';

const namedColumn = (touch: boolean | string): string | undefined => (typeof touch === 'string' ? touch : undefined);

function touchedParents(op: Operation, records: readonly Rec[], sides: readonly ('stored' | 'assigned')[]): Parent[] {
  return records.flatMap((record) =>
    tendedParents(metaOfRecord(record))
      .filter(({ touch }) => touch)
      .flatMap((association) =>
        (isMoved(record, association) ? sides : sides.slice(0, 1)).flatMap(
          (side) => parentOf(op, record, association, side) ?? [],
        ),
      ),
  );
}

function keyChunks({ columns }: Pick<Touch, 'columns'>, keys: readonly unknown[]): unknown[][] {
  return chunksOf(
    uniqueBy(keys, (key) => keyId(key, columns)),
    mostKeys(columns.length),
  );
}

/** Notes the parents of rows that are about to be written. As in Rails they are touched once, just before the commit. */
export async function queueParentTouches(
  op: Operation,
  records: readonly Rec[],
  action: 'write' | 'destroy' | 'touch',
): Promise<void> {
  const parents = touchedParents(op, records, action === 'write' ? ['stored', 'assigned'] : ['stored']);
  // Rails touches in the order in which records joined the transaction.
  const joined = ({ known }: Parent): number => Number(known.some((parent) => op.progress.hasWritten(parent)));
  for (const { association, hop, key, known } of parents.toSorted((a, b) => joined(b) - joined(a))) {
    op.journal.touches.push({
      model: hop.target,
      columns: hop.to[0]!,
      key,
      property: namedColumn(association.touch),
      known,
    });
  }
  if (action !== 'write' || !op.engine.dialect.sharesParentLocks) return;
  // The child's foreign key is about to share-lock the parent, and two such locks could never both be upgraded.
  const unlocked = parents.filter(
    ({ known }) => !known.some((parent) => op.progress.hasWritten(parent) || op.progress.locked.has(parent)),
  );
  for (const [{ target, to }, same] of groupBy(unlocked, ({ hop }) => hop)) {
    const columns = to[0]!;
    for (const keys of keyChunks(
      { columns },
      same.map(({ key }) => key),
    )) {
      await selectRecords(modelEngine(target, op.engine), {
        query: { ...rowsByKey(target, keys, columns), selects: columnTerms(columns), lock: 'edit' },
      });
    }
  }
}

/** Notes the `hasOne` children that follow their owner. */
export async function queueChildTouches(op: Operation, owners: readonly Rec[]): Promise<void> {
  for (const [model, same] of groupBy(owners, metaOfRecord)) {
    for (const association of model.associations.values()) {
      if (association.kind !== 'has' || !association.touch) continue;
      const { target, touch } = association;
      const members = await readMembers(op.engine, association, same);
      same.forEach((owner, index) => {
        const [child] = members[index]!.records;
        if (!child) return;
        const known = findSlot(owner, association)?.records ?? [];
        op.journal.touches.push({
          model: target,
          columns: target.key,
          key: primaryKeyOf(child),
          property: namedColumn(touch),
          known: [...known],
        });
      });
    }
  }
}

export function touchColumns(model: Meta, properties: readonly string[]): Column[] {
  const columns = properties.map((property) => model.column(property));
  const wrong = columns.find(({ type }) => type.name !== 'datetime' && type.name !== 'date');
  if (wrong) throw new InvalidValue(`${wrong.label} is not a date or a time, so it cannot be touched.`);
  return [...new Set(model.updatedAt ? [model.updatedAt, ...columns] : columns)];
}

/** Sets the columns to now, on the rows and on every given object of them. Returns how many rows there were. */
export async function stamp(
  op: Operation,
  records: readonly Rec[],
  columns: readonly Column[],
  ...conditions: readonly Condition[]
): Promise<number> {
  const now = Date.now();
  const { lockColumn } = metaOfRecord(records[0]!);
  const version = nextVersion(lockColumn);
  const times = columns.map((column) => [column, column.type.decode(now)] as const);
  const count = await changeRows(engineOfBatch(op, records), rowsOf(records, ...conditions), [...times, ...version]);
  for (const record of records) {
    op.journal.enlist(record, 'update');
    for (const column of columns) op.journal.store(record, column, column.type.decode(now), true);
    addInMemory(op, record, lockColumn, 1);
  }
  return count;
}

/** What follows a touch: callbacks, and the touches that it passes on. */
export async function announceTouch(op: Operation, records: readonly Rec[]): Promise<void> {
  await queueParentTouches(op, records, 'touch');
  await queueChildTouches(op, records);
  await op.notify(records, 'afterTouch', 'update');
}

/** The objects of each row that still exists: those in memory, or else a fresh one. */
async function findTouched(op: Operation, touches: readonly Touch[]): Promise<Rec[][]> {
  const { model, columns } = touches[0]!;
  const known = groupBy([...new Set(touches.flatMap((touch) => touch.known).filter(isPersisted))], identityOf);
  const rows: Rec[] = [];
  for (const keys of keyChunks(
    { columns },
    touches.map(({ key }) => key),
  )) {
    const query = { ...where(blankQuery(model), keyIn(columns, keys)), stable: true };
    for (const fresh of await selectRecords(modelEngine(model, op.engine), { query })) rows.push(fresh);
  }
  const places = new Map(touches.map(({ key }, place) => [keyId(key, columns), place] as const).reverse());
  const placeOf = (record: Rec): number => places.get(readKeyId(record, columns)) ?? touches.length;
  return rows.sort((a, b) => placeOf(a) - placeOf(b)).map((fresh) => known.get(identityOf(fresh)) ?? [fresh]);
}

/** Runs the queued touches, and those that they lead to. Each row passes its touch on once, so cycles end. */
export async function flushTouches(op: Operation, first: readonly Touch[]): Promise<void> {
  const announced = new Map<Meta, Set<unknown>>();
  for (let touches = first; touches.length > 0; touches = op.journal.touches.splice(0)) {
    for (const [model, ofModel] of groupBy(touches, (touch) => touch.model)) {
      const seen = cached(announced, model.base, () => new Set());
      for (const alike of groupBy(ofModel, ({ columns, property }) =>
        JSON.stringify([columns.map(({ name }) => name), property]),
      ).values()) {
        const { property } = alike[0]!;
        const rows = await findTouched(op, alike);
        const columns = touchColumns(model, property === undefined ? [] : [property]);
        if (rows.length > 0 && columns.length > 0) await stamp(op, rows.flat(), columns);
        const news = rows.map(([record]) => record!).filter((record) => !seen.has(identityOf(record)));
        for (const record of news) seen.add(identityOf(record));
        await announceTouch(op, news);
      }
    }
  }
}
