import type { Row } from '../database/dialects/dialect.js';
import type { Column } from '../mapping/column.js';
import { snapshotOf } from '../records/changes.js';
import { fieldsOf, stateOf } from '../records/state.js';
import type { Rec, Stored } from '../records/state.js';
import type { Journal } from './journal.js';

/** A new record on its way into the table. */
export class Insertion {
  /** By the columns of the statement. `undefined` leaves one to its default. */
  readonly values: Row;
  /** What the record's `stored` will be. */
  readonly after: Stored;

  /** `columns` are the record's own for those of the statement, of which a sibling of another subclass may have more. */
  constructor(
    readonly record: Rec,
    readonly columns: readonly (Column | undefined)[],
  ) {
    const fields = fieldsOf(record);
    const { stored, meta } = stateOf(record);
    this.values = new Array<unknown>(columns.length);
    this.after = stored.slice();
    for (let position = 0; position < columns.length; position++) {
      const column = columns[position];
      const value = column && fields[column.property];
      if (column) this.after[column.index] = snapshotOf(column, value);
      // A null that nobody assigned leaves the column to its default.
      const isLeft = value === null && (stored[column!.index] === undefined || meta.primaryKey.includes(column!));
      this.values[position] = isLeft ? undefined : value;
    }
  }

  /** The column at this position, if the database was left to fill it. */
  defaulted(position: number): Column | undefined {
    return this.values[position] === undefined ? this.columns[position] : undefined;
  }

  adopt(journal: Journal, column: Column, value: unknown): void {
    if (fieldsOf(this.record)[column.property] === null) journal.set(this.record, column, value);
    this.after[column.index] = snapshotOf(column, value);
  }
}
