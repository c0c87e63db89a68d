import type { Association } from '../mapping/association.js';
import type { Column } from '../mapping/column.js';
import type { Meta } from '../mapping/meta.js';
import type { Validation } from '../mapping/validations.js';
import { toList } from '../support/lists.js';
import type { Catalog } from './catalogs/catalog.js';
import { findColumn } from './check-columns.js';
import type { SchemaProblem } from './check.js';
import { indexName } from './index-name.js';
import { isIndexed, isUnique } from './table.js';
import type { Table } from './table.js';
import { uniqueColumns } from '../mapping/validations.js';

/** An index that a declaration relies on. */
export interface IndexNeed {
  readonly label: string;
  readonly model: Meta;
  readonly columns: readonly Column[];
  /** A polymorphic key's type column, which an index may have first or not at all. */
  readonly typeColumn?: Column | undefined;
  /** For a unique index, what happens without it. */
  readonly risk?: string;
  /** A partial index, or one on an expression, may be what is meant. */
  readonly approximate?: boolean;
}

function associationNeeds(association: Association): IndexNeed[] {
  const { label } = association;
  switch (association.kind) {
    case 'belongsTo':
      return [{ label, model: association.owner, columns: association.ownerKey, typeColumn: association.typeColumn }];
    case 'has': {
      const { hop, many, path, target } = association;
      // A scope, or a subclass, picks one row of many on purpose.
      const isSole = !many && !path.scope && !target.parent && hop.to.length === 1;
      const unique = { risk: 'two rows can claim one owner', approximate: target.defaultScope !== undefined };
      return hop.to.map((columns) => ({
        label,
        model: target,
        columns,
        typeColumn: hop.toType?.column,
        ...(isSole && unique),
      }));
    }
    case 'habtm': {
      const { target: model, to } = association.toJoin;
      return [
        {
          label,
          model,
          columns: model.columns.toSorted((a, b) => a.name.localeCompare(b.name)),
          risk: 'a link can be stored twice',
        },
        { label, model, columns: to[0]! },
      ];
    }
    case 'through':
      return [];
  }
}

function uniquenessNeed(model: Meta, validation: Validation): IndexNeed {
  const { own, scope } = uniqueColumns(model, validation);
  const columns = [...scope, ...own];
  const label = `The uniqueness of ${model.name}.${validation.property}`;
  return { label, model, columns, risk: 'two saves at once can both pass', approximate: true };
}

export function indexNeeds(model: Meta): IndexNeed[] {
  const uniqueness = model.validations.filter(({ rule }) => rule === 'uniqueness');
  return [
    ...[...model.associations.values()].flatMap(associationNeeds),
    ...uniqueness.map((validation) => uniquenessNeed(model, validation)),
  ];
}

function isNearlyUnique({ indexes }: Table, names: readonly string[]): boolean {
  return indexes.some(
    ({ unique, columns }) =>
      unique && columns.length <= names.length && columns.every((name) => name === null || names.includes(name)),
  );
}

export function checkIndex(catalog: Catalog, need: IndexNeed, table: Table): SchemaProblem | undefined {
  const { label, typeColumn, risk } = need;
  const stored = [...toList(typeColumn ?? []), ...need.columns].map(({ name }) => findColumn(catalog, table, name));
  if (table.isView || !stored.every((column) => column !== undefined)) return undefined;
  const names = stored.map(({ name }) => name);
  const isMet = risk
    ? (need.approximate ? isNearlyUnique : isUnique)(table, names)
    : isIndexed(table, names) || isIndexed(table, typeColumn ? names.slice(1) : names);
  if (isMet) return undefined;

  const kind = risk ? 'unique' : 'index';
  const name = indexName(table.name, names, kind);
  const naming = name.endsWith(kind) ? '' : `, '${name}'`;
  const place = `${table.name} (${names.join(', ')})`;
  return {
    severity: 'warning',
    code: risk ? 'missingUniqueIndex' : 'missingIndex',
    message: risk
      ? `${label} has no unique index on ${place}, so ${risk}.`
      : `${label} has no index on ${place}, so finding rows by that key reads the whole table.`,
    fix: `In a migration: await knex.schema.alterTable('${need.model.table}', (table) => table.${kind}(['${names.join("', '")}']${naming}));`,
  };
}
