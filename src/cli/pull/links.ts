import { pluralize, tableName } from '../../mapping/naming.js';
import { uniqueBy } from '../../support/lists.js';
import { words } from '../names.js';
import { byName, fieldsNamed } from './drafts.js';
import type { Draft, Field } from './drafts.js';

/** Columns of one table that point at rows of others. */
export interface Link {
  readonly child: Draft;
  readonly from: readonly Field[];
  /** One, unless it is polymorphic. */
  readonly parents: readonly Draft[];
  /** Absent when it points at the primary key. */
  readonly to?: readonly Field[] | undefined;
  readonly typeField?: Field;
}

/** The distinct values of a type column, or nothing if there are too many for them to be names of models. */
export type Sample = (draft: Draft, field: Field) => Promise<string[] | undefined>;

export const isText = ({ type }: Field): boolean => type === 'string' || type === 'text';

/** `owner` for `owner_id` and `OwnerId`. */
export function stemOf({ column }: Field): string | undefined {
  return /^(.+)_id$/.exec(words(column.name))?.[1];
}

function declaredLinks(child: Draft, drafts: readonly Draft[]): Link[] {
  const keys = uniqueBy(child.table.foreignKeys, ({ columns, table }) => [table, ...columns].join());
  return keys.flatMap(({ columns, table, references }) => {
    const parent = byName(drafts, table, (draft) => draft.table.name);
    const from = fieldsNamed(child, columns);
    const to = parent && (references.length > 0 ? fieldsNamed(parent, references) : parent.key);
    if (!parent || !from || to?.length !== from.length) {
      child.remarks.push(`The foreign key (${columns.join(', ')}) has no association: it or ${table} is not mapped.`);
      return [];
    }
    const isKey = to.length === parent.key.length && to.every((field, index) => field === parent.key[index]);
    return [{ child, from, parents: [parent], to: isKey ? undefined : to }];
  });
}

/** The model that Rails would mean by a stored name. One with a namespace takes that name. */
function modelStoredAs(name: string, drafts: readonly Draft[], claimed: Set<Draft>): Draft | undefined {
  const candidates = drafts.filter(({ key }) => key.length === 1);
  const tables = [pluralize(words(name)), tableName(name)];
  const found =
    candidates.find(({ modelName }) => modelName === name) ??
    tables
      .map((table) => candidates.find((draft) => words(draft.table.name) === table))
      .find((draft) => draft && !claimed.has(draft));
  if (!found) return undefined;
  found.modelName = name;
  claimed.add(found);
  return found;
}

function conventionalParent(child: Draft, field: Field, stem: string, drafts: readonly Draft[]): Draft | undefined {
  const prefix = /^[^_]+_/.exec(words(child.table.name))?.[0] ?? '';
  const named = [stem, prefix + stem].flatMap((name) =>
    drafts.filter(({ table }) => !table.isView && [name, pluralize(name)].includes(words(table.name))),
  );
  return [...named, ...(stem === 'parent' ? [child] : [])].find(
    ({ key }) => key.length === 1 && key[0] !== field && key[0]!.type === field.type,
  );
}

/** From foreign keys, and from Rails' conventions for the columns that have none. */
export async function findLinks(drafts: readonly Draft[], sample: Sample): Promise<Link[]> {
  const links: Link[] = [];
  const claimed = new Set<Draft>();
  for (const child of drafts) {
    links.push(...declaredLinks(child, drafts));
    const constrained = child.table.foreignKeys.flatMap(({ columns }) => (columns.length === 1 ? columns : []));
    for (const field of child.fields) {
      const stem = stemOf(field);
      if (stem === undefined || field.property === 'id' || byName(constrained, field.column.name, String)) continue;
      const typeField = child.fields.find((other) => isText(other) && words(other.column.name) === `${stem}_type`);
      const stored = (typeField && (await sample(child, typeField))) ?? [];
      const models = stored.map((name) => modelStoredAs(name, drafts, claimed));
      const parents = models.filter((model) => model !== undefined);
      const parent = conventionalParent(child, field, stem, drafts);

      if (typeField && parents.length > 0) {
        links.push({ child, from: [field], parents, typeField });
        const unknown = stored.filter((_, index) => !models[index]);
        if (unknown.length > 0)
          child.remarks.push(
            `${typeField.column.name} also holds ${unknown.join(', ')}: add a model for each to its @polymorphic.`,
          );
      } else if (parent) links.push({ child, from: [field], parents: [parent] });
      else if (typeField)
        child.remarks.push(`${stem} looks polymorphic, but no row names a known model. Add a @polymorphic for it.`);
      else if (field.type === 'integer' && !links.some(({ from }) => from.includes(field)))
        child.remarks.push(
          `${field.column.name} has no foreign key, and names no table. Add a @belongsTo if it needs one.`,
        );
    }
  }
  const position = ({ child, from }: Link): number => child.fields.indexOf(from[0]!);
  return links.sort((a, b) => drafts.indexOf(a.child) - drafts.indexOf(b.child) || position(a) - position(b));
}
