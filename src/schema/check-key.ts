import type { Meta } from '../mapping/meta.js';
import type { Catalog } from './catalogs/catalog.js';
import { findColumn } from './check-columns.js';
import type { SchemaProblem } from './check.js';
import { isGeneratedId, isUnique, outdoesDate } from './table.js';
import type { Table } from './table.js';

/** Whether a record's key finds its own row and no other. */
export function* checkKey(catalog: Catalog, model: Meta, table: Table): Generator<SchemaProblem> {
  const key = model.primaryKey.map(({ name }) => findColumn(catalog, table, name));
  if (model.parent || !model.modelClass || table.isView || key.length === 0) return;
  if (!key.every((column) => column !== undefined)) return;
  const names = key.map(({ name }) => name);
  const problem = (cause: string, fix: string): SchemaProblem => ({
    severity: 'warning',
    code: 'unsafeKey',
    message: `${model.name}'s primary key ${cause}, so saving or destroying a record can change another row.`,
    fix: `${fix}, or name other columns with \`static primaryKey\`.`,
  });
  const precise = key.find(outdoesDate);
  if (precise)
    yield problem(`has ${table.name}.${precise.name}, which is more precise than a Date`, 'Give it a precision of 3');
  else if (!isUnique(table, names) && !key.some((column) => isGeneratedId(table, column)))
    yield problem(`has no unique index on ${table.name} (${names.join(', ')})`, 'Add one in a migration');
}
