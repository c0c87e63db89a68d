import fc from 'fast-check';
import { Model, belongsTo, column, gt, habtm, hasMany, hasManyThrough, not, polymorphic, sql } from 'kinrecord';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';

class Author extends Model {
  @column('integer') declare id: number;

  @hasMany(() => Essay) declare essays;
  @hasMany(() => Essay, { foreignKey: 'editorId' }) declare edits;
  @hasMany(() => Essay, { foreignKey: { anyOf: ['authorId', 'editorId'] } }) declare works;
  @habtm(() => Essay) declare favourites;
  @hasMany(() => Star) declare stars;
  @hasMany(() => Star, { scope: (q) => q.where({ id: gt(5) }) }) declare lateStars;
  @hasManyThrough(() => Essay, { through: 'stars', source: 'subject', sourceType: 'Essay' }) declare starred;
  @hasManyThrough(() => Essay, { through: 'lateStars', source: 'subject', sourceType: 'Essay' })
  declare lateStarred;
}

class Essay extends Model {
  @column('integer') declare id: number;
  @column('integer') declare authorId: number;
  @column('integer') declare editorId: number;
  @column('string') declare title: string;

  @belongsTo(() => Author) declare author;
}

class Star extends Model {
  @column('integer') declare id: number;
  @column('integer') declare authorId: number;
  @column('integer') declare subjectId: number;
  @column('string') declare subjectType: string;

  @polymorphic(() => [Essay, Author]) declare subject;
}

const context = useDatabase();
let authors;

beforeAll(async () => {
  await createTables(context.db, {
    authors: { id: 'integer' },
    essays: { id: 'integer', author_id: 'integer', editor_id: 'integer', title: 'string' },
  });
  await context.db.knex('authors').insert([{ id: 1 }, { id: 2 }]);
  await context.db.knex('essays').insert({ id: 1, title: 'On Gardens' });
  authors = await Author.all();
});

const ASSOCIATIONS = ['essays', 'edits', 'works', 'favourites', 'starred', 'lateStarred'];
const STEPS = [
  (q, n) => q.where({ id: n }),
  (q, n) => q.where({ id: gt(n), title: not(null) }),
  (q, n) => q.where({ authorId: Array.from({ length: n }, (_, id) => id) }),
  (q, n) => q.where(sql`title <> ${`why? ${n}`} and title <> '?'`),
  (q, n) => q.whereHas('author', (author) => author.where({ id: n })),
  (q, n) => q.order(['id', 'title'][n % 2]),
  (q, n) => q.order({ title: ['asc', 'desc', 'desc nulls first', 'desc nulls last'][n] }),
  (q, n) => q.reorder(['id', 'title'][n % 2]),
  (q, n) => q.select(['id', 'title', 'authorId', 'editorId'][n]),
  (q, n) => q.limit(n),
  (q, n) => q.offset(n),
  (q) => q.distinct(),
  (q) => q.lock(),
  (q) => q.joins('author'),
];

test('a select that is filled into a kept statement is the one that knex builds afresh', () => {
  const steps = fc.array(fc.tuple(fc.constantFrom(...STEPS), fc.nat(3)), { maxLength: 3 });
  const property = fc.property(fc.constantFrom(undefined, ...ASSOCIATIONS), fc.nat(1), steps, (name, owner, chain) => {
    const start = name ? authors[owner][name].all() : Essay.all();
    const relation = chain.reduce((query, [step, n]) => step(query, n), start);
    const { sql, bindings } = relation.toKnex().toSQL();
    expect(relation.toSQL()).toEqual({ sql, bindings });
  });
  fc.assert(property, { seed: 6, numRuns: 3000 });
});

test('queries still run after more shapes than are kept', async () => {
  for (let limit = 1; limit <= 2500; limit++)
    expect(Essay.where({ id: 1 }).limit(limit).toSQL().bindings).toEqual([1, limit]);
  expect(await Essay.where({ id: 1 }).limit(1)).toMatchObject([{ title: 'On Gardens' }]);
});

test('values that touch in raw SQL stay values', () => {
  const { sql: text, bindings } = Essay.where(sql`title = ${'title'}${'x'} or title = \\${'y'}`).toSQL();
  expect([text.slice(text.indexOf('where')), bindings]).toEqual([
    'where (title = ? ? or title = \\ ?)',
    ['title', 'x', 'y'],
  ]);
});
