import { engineOf } from '../../database/database.js';
import type { Database } from '../../database/database.js';
import { LOCK_TABLE } from '../../database/dialects/dialect.js';
import { asker } from '../../database/execute.js';
import { HISTORY_TABLE, lockTableOf } from '../../migrations/history.js';
import { catalogOf, readTables } from '../../schema/introspect.js';
import type { ModelSource } from '../model-source.js';
import { classNameFor } from '../names.js';
import { addAssociations } from './associations.js';
import { draftOf, isMappableName, sourceOf } from './drafts.js';
import type { Draft } from './drafts.js';
import { findLinks, isText } from './links.js';
import type { Sample } from './links.js';

const RAILS_TABLES = ['schema_migrations', 'ar_internal_metadata'];
const BOOKKEEPING_TABLES = [...RAILS_TABLES, LOCK_TABLE];
const RUBY_CLASS = /^(?=.*[a-z])[A-Z][A-Za-z\d]*(::[A-Z][A-Za-z\d]*)*$/;
const MOST_TYPES = 100;

function sampler(db: Database): Sample {
  const engine = engineOf(db);
  return async ({ table }, { column }) => {
    const sql = `select distinct ${engine.quote(column.name)} from ${engine.quote(table.name)} limit ${MOST_TYPES + 1}`;
    const values = (await asker(engine)(sql)).flat();
    return values.length > MOST_TYPES ? undefined : values.filter(Boolean).map(String).sort();
  };
}

/** A `type` column is for inheritance when it holds class names, or is still empty in a Rails database. */
async function findSubclasses(drafts: readonly Draft[], sample: Sample, isRails: boolean): Promise<void> {
  const classNames = new Set(drafts.map(({ className }) => className));
  for (const draft of drafts) {
    const field = draft.fields.find((candidate) => candidate.property === 'type' && isText(candidate));
    if (!field) continue;
    const stored = await sample(draft, field);
    const names = stored?.filter((name) => name !== draft.modelName) ?? [];
    const inherits =
      stored &&
      (isRails || stored.length > 0) &&
      names.every((name) => RUBY_CLASS.test(name) && !classNames.has(classNameFor(name)));
    draft.subclasses = inherits ? names : false;
    if (inherits) for (const name of names) classNames.add(classNameFor(name));
    else if (isRails)
      draft.remarks.push('Its type column is read as plain text: not every value could name a subclass.');
  }
}

/** Works out a model for each table and view, and says why for those that get none. */
export async function pullModels(
  db: Database,
  historyTable = HISTORY_TABLE,
): Promise<{ models: ModelSource[]; skipped: string[] }> {
  const engine = engineOf(db);
  const tables = await readTables(catalogOf(engine.client), asker(engine));
  const drafts: Draft[] = [];
  const skipped: string[] = [];
  // In one order on every database, with tables first so that views get the second choice of names.
  tables.sort((a, b) => Number(a.isView) - Number(b.isView) || (a.name < b.name ? -1 : 1));
  const ignored = [...BOOKKEEPING_TABLES, historyTable, lockTableOf(historyTable)];
  for (const table of tables.filter(({ name }) => !ignored.includes(name))) {
    const draft = draftOf(table, drafts);
    if (!isMappableName(table.name)) skipped.push(`${table.name} has no model: knex would misread its name.`);
    else if (draft.fields.length === 0) skipped.push(`${table.name} has no model: none of its columns can be mapped.`);
    else drafts.push(draft);
  }

  const sample = sampler(db);
  const links = await findLinks(drafts, sample);
  await findSubclasses(
    drafts,
    sample,
    tables.some(({ name }) => RAILS_TABLES.includes(name)),
  );
  return { models: addAssociations(drafts, links).map(sourceOf), skipped };
}
