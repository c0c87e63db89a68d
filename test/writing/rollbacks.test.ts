import { Rollback } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { library, useLibrary } from './support/library.js';

const context = useLibrary();
const { Author, Book, Note } = library({
  'Author.books': { nestedAttributes: true },
  'Book.author': { counterCache: true },
});

const rolledBack = (work) =>
  context.db.transaction(async () => {
    await work();
    throw new Rollback();
  });

describe('a parent that was assigned after its insert, and then rolled back', () => {
  const ways = {
    assigned: async (author) => await Book.create({ name: 'Mine', author }),
    'given to a stored child': async (author, stored) => await stored.update({ author }),
    'created through': async (author) => await author.books.create({ name: 'Mine' }),
  };

  test.each(Object.keys(ways))('gives the child its next id, when %s', async (way) => {
    const author = Author.new({ name: 'Ann' });
    let book = await Book.create({ name: 'Stored' });
    await rolledBack(async () => (book = await ways[way](await author.save(), book)));
    const other = await Author.create({ name: 'Bob' });
    await book.save();

    expect(author.isPersisted).toBe(true);
    expect((await Book.find(book.id)).authorId).toBe(author.id);
    expect(await Author.order('name').pluck('id', 'booksCount')).toEqual([
      [author.id, 1],
      [other.id, 0],
    ]);
  });

  test('does so as a polymorphic one, after a savepoint', async () => {
    const [author, note] = [Author.new({ name: 'Ann' }), Note.new({ name: 'Note' })];
    await context.db.transaction(async () => {
      await rolledBack(async () => await note.update({ subject: await author.save() }));
      await Author.create({ name: 'Bob' });
      await note.save();
    });
    expect((await (await Note.find(note.id)).subject).name).toBe('Ann');
  });
});

describe('what a record read in a transaction that was rolled back is not taken for a change', () => {
  const reads = {
    reload: (author) => author.reload(),
    lock: (author) => author.lock(),
    'a load that reuses it': (author, genre) => genre.authors.setIds([author.id]),
  };

  test.each(Object.keys(reads))('after %s', async (read) => {
    const { Author: Writer, Book: Work, Genre } = library({ 'Book.author': { counterCache: true } });
    const author = await Writer.create({ name: 'Ann' });
    const genre = await Genre.create({ name: 'Novel', authors: [author] });
    await rolledBack(async () => {
      await author.update({ name: 'Anne' });
      await Work.create({ name: 'Gone', authorId: author.id });
      await reads[read](author, genre);
      expect(author.booksCount).toBe(1);
    });
    expect(author.changes).toEqual({ name: ['Ann', 'Anne'] });
    expect(author.booksCount).toBe(0);
  });

  test('nor is a column that it had not selected', async () => {
    await Author.create({ name: 'Ann' });
    const author = await Author.select('id', 'name', 'updatedAt').first();
    await rolledBack(async () => {
      await author.update({ name: 'Anne' });
      author.notesCount = 7;
      await author.reload();
    });
    expect(Object.keys(author.changes)).toEqual(['name']);
  });

  test('and what is assigned after the read stays', async () => {
    const author = await Author.create({ name: 'Ann' });
    await rolledBack(async () => {
      await author.touch();
      (await author.reload()).name = 'Anne';
    });
    expect(author.changes).toEqual({ name: ['Ann', 'Anne'] });
  });
});

test('a graph that was saved, locked and rolled back can be saved again', async () => {
  const author = Author.new({ name: 'Ann', booksAttributes: [{ name: 'One' }] });
  await rolledBack(async () => {
    await (await author.save()).lock();
    author.books.build({ name: 'Two' });
  });
  expect([author.id, author.updatedAt]).toEqual([null, null]);
  await author.save();
  expect(await context.column('books', 'name', { author_id: author.id })).toEqual(['One', 'Two']);
  expect(await Author.pluck('booksCount')).toEqual([2]);
});

describe('a collection that was loaded after a write, and then rolled back', () => {
  const inKnex = async (work) => {
    const trx = await context.db.knex.transaction();
    await context.db.using(trx, work);
    await trx.rollback();
    await new Promise(setImmediate);
  };

  test.each([
    ['db.transaction', rolledBack],
    ["knex's transaction", inKnex],
  ])('is read again, after %s', async (_, undone) => {
    const author = await Author.find((await Author.create({ name: 'Ann', booksAttributes: [{ name: 'Old' }] })).id);
    await undone(async () => {
      await Book.create({ name: 'Ghost', authorId: author.id });
      (await author.books).find(({ name }) => name === 'Old').name = 'Edited';
    });
    expect((await author.books).map(({ name }) => name)).toEqual(['Edited']);
  });

  test('while a commit leaves it loaded', async () => {
    const author = await Author.create({ name: 'Ann' });
    await context.db.transaction(async () => {
      await Book.create({ name: 'Kept', authorId: author.id });
      await author.books.reload();
    });
    expect(await context.statements(() => author.books)).toEqual([]);
  });
});

test('a value that was assigned after a lock is still a change after the rollback, though the stale copy had it', async () => {
  const author = await Author.create({ name: 'draft' });
  await Author.updateAll({ name: 'published' });
  await rolledBack(async () => {
    await Note.create({ name: 'audit' });
    await (await author.lock()).update({ name: 'draft' });
  });
  await author.save();
  expect(await context.column('authors')).toEqual(['draft']);
});

test('a list that a rollback puts back is trusted as much as it was then', async () => {
  const author = await Author.create({ name: 'Ann' });
  await rolledBack(async () => {
    await Book.create({ name: 'phantom', authorId: author.id });
    await author.books;
    await author.books.create({ name: 'other' });
    await author.reload();
  });
  expect(await author.books).toEqual([]);

  const scoped = library({ 'Author.books': { scope: (books) => books.order('name') } });
  const strict = await scoped.Author.strictLoading().preload('books').find(author.id);
  await rolledBack(() => strict.books.push(scoped.Book.new({ name: 'gone' })));
  expect(await strict.books).toEqual([]);
});

test.each([
  ['the owner', (author) => author.reload()],
  ['the list', (author) => author.books.reload()],
])('objects that a reload of %s has discarded do not come back', async (_, reload) => {
  const author = await Author.create({ name: 'Ann' });
  const book = await author.books.create({ name: 'kept' });
  await author.update({ books: [book] });
  book.markForDestruction();
  await reload(author);
  await author.books.setIds([book.id]);
  await author.save();
  expect(await context.column('books')).toEqual(['kept']);
});

test('a list that was loaded in a savepoint does not keep its records alive', async () => {
  const author = await Author.create({ name: 'Ann' });
  let note;
  await context.db.transaction(() =>
    context.db.transaction(async () => {
      note = new WeakRef(await Note.create({ name: 'unrelated' }));
      await author.genres;
    }),
  );
  await Note.create({ name: 'later' });
  await new Promise((resolve) => setImmediate(resolve));
  globalThis.gc();
  expect([note.deref(), author.genres.isLoaded]).toEqual([undefined, true]);
});

test('a value that only a rolled-back reload saw is not taken for the stored one', async () => {
  const author = await Author.create({ name: 'first' });
  await rolledBack(async () => {
    await (await Author.find(author.id)).update({ name: 'uncommitted' });
    await (await author.reload()).update({ name: 'last' });
  });
  expect(author.changes.name).toEqual(['first', 'last']);
  await author.update({ name: 'uncommitted' });
  expect(await context.column('authors')).toEqual(['uncommitted']);
});
