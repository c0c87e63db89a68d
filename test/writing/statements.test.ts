import { describe, expect, test } from 'vitest';
import { dialect } from '../support/database.js';
import { COLLECTIONS, library, storedNames, useLibrary } from './support/library.js';
import { times } from './support/schema.js';

const context = useLibrary();

const cascading = { dependent: 'destroy', nestedAttributes: { allowDestroy: true } };
const models = library({
  'Author.books': cascading,
  'Book.chapters': cascading,
  'Book.notes': { dependent: 'deleteAll' },
  'Book.author': { counterCache: true },
  'Author.contracts': { dependent: 'destroy' },
});
const { Author, Book } = models;

function draft(size) {
  const author = Author.new({ name: 'ann' });
  for (let n = 0; n < size; n++) {
    author.books.build({ name: `${n}`, chaptersAttributes: [{ name: `${n}` }] });
    author.genres.build({ name: `${n}` });
    author.publishers.build({ name: `${n}` });
  }
  return author;
}

async function storedIds(model, size) {
  await model.insertAll(times(size, (n) => ({ name: `${n}` })));
  return await model.order({ id: 'asc' }).ids();
}

// The same statements at both sizes. SQLite, the quickest, takes the size at which quadratic work would show.
describe.each([4, dialect === 'sqlite' ? 5000 : 200])('with %i records of each kind', (size) => {
  test('a graph is inserted one table a statement, and destroyed one level a statement', async () => {
    const author = draft(size);
    const inserts = [
      'insert authors',
      'update authors',
      'insert books',
      'insert chapters',
      'insert genres',
      'insert authors_genres',
      'insert publishers',
      'insert contracts',
    ];
    let statements = await context.statements(() => author.save());
    expect(context.writesAmong(statements)).toEqual(inserts);
    expect(statements).toHaveLength(inserts.length);
    const pairs = await context.db
      .knex('chapters as c')
      .join('books as b', { 'b.id': 'c.book_id', 'b.name': 'c.name' })
      .pluck('c.id');
    expect([pairs.length, author.booksCount]).toEqual([size, size]);

    const copy = await Author.find(author.id);
    statements = await context.statements(() => copy.destroy());
    const deletes = ['chapters', 'notes', 'books', 'contracts', 'authors_genres', 'authors'].map(
      (table) => `delete ${table}`,
    );
    expect(context.writesAmong(statements)).toEqual(deletes);
    // The lock on the root, and one read for each level.
    expect(statements).toHaveLength(deletes.length + 4);
  });

  describe.each([
    ['setIds', (author, { name }, list) => author[name].setIds(list)],
    ['a staged id list', (author, { ids }, list) => author.update({ [ids]: list })],
  ])('%s', (_, write) => {
    test.each(COLLECTIONS.slice(1))('changes the links of a $kind with two writes', async (collection) => {
      const { name, ids, target, joinTable } = collection;
      const all = await storedIds(models[target], size * 1.5);
      const author = await Author.find((await Author.create({ name: 'ann', [ids]: all.slice(0, size) })).id);
      const statements = await context.statements(() => write(author, collection, all.slice(size / 2)));
      expect(context.writesAmong(statements)).toEqual(
        joinTable ? [`delete ${joinTable}`, `insert ${joinTable}`] : [`update ${name}`, `update ${name}`],
      );
      expect(statements.length).toBeLessThanOrEqual(7);
      expect((await storedNames(context, author, name)).map(Number).sort((a, b) => a - b)).toEqual(
        times(size, (n) => n + size / 2),
      );
    });
  });

  test('nested attributes destroy, edit alike and add with one statement each', async () => {
    const { id } = await Author.create({ name: 'ann', booksAttributes: times(size, (n) => ({ name: `${n}` })) });
    const entries = (await Book.ids()).map((book, n) =>
      n % 2 ? { id: book, _destroy: '1' } : { id: book, published: '1' },
    );
    const author = await Author.find(id);
    const statements = await context.statements(() =>
      author.update({ booksAttributes: [...entries, ...times(size, () => ({ name: 'new' }))] }),
    );
    expect(context.writesAmong(statements).filter((write) => write.endsWith('books'))).toEqual([
      'delete books',
      'update books',
      'insert books',
    ]);
    expect(statements.length).toBeLessThanOrEqual(10);
    expect(await context.column('authors', 'books_count')).toEqual([size * 1.5]);
  });

  test('children of many parents move every counter with one statement', async () => {
    const authors = await storedIds(Author, size);
    await Book.insertAll(authors.map((authorId) => ({ name: 'a', authorId })));
    await Author.resetCounters(authors, 'books');
    const writes = await context.writes(() => Book.destroyAll());
    expect(writes).toEqual(['delete notes', 'update authors', 'delete books']);
    expect(new Set(await context.column('authors', 'books_count'))).toEqual(new Set([0]));
  });
});

test('a save without changes sends nothing, not even a transaction', async () => {
  const author = await draft(2).save();
  expect(await context.statements(() => author.save(), { all: true })).toEqual([]);
});

test('the required parents of many records are checked with one statement', async () => {
  const publishers = await storedIds(models.Publisher, 20);
  const author = Author.new({ name: 'ann' });
  for (const publisherId of publishers) author.contracts.build({ publisherId });
  expect(await context.statements(() => author.save())).toHaveLength(3);
});
