import { InvalidValue, RecordNotFound } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { library, useLibrary } from './support/library.js';
import { createNamed, failOn, times, watch } from './support/schema.js';

const context = useLibrary();
const counted = { counterCache: true };
const counts = async (table = 'authors', name = 'books_count') => (await context.rows(table)).map((row) => row[name]);

describe.each([undefined, 'destroy', 'deleteAll'])('a counter cache, with dependent: %s,', (dependent) => {
  const { Author, Book } = library({
    'Book.author': counted,
    'Author.books': { dependent, nestedAttributes: { allowDestroy: true } },
  });

  test.each([
    ['create', ({ ann }) => ann.books.create({ name: 'c' }), [3, 1]],
    ["a push of another's record", ({ ann, z }) => ann.books.push(z, Book.new({ name: 'c' })), [4, 0]],
    ['a push of a member', ({ ann, a }) => ann.books.push(a, a), [2, 1]],
    ['delete', ({ ann, a }) => ann.books.delete(a, a), [1, 1]],
    ['destroy', ({ ann, a, z }) => ann.books.destroy(a, z), [1, 1]],
    ["a member's destroy", ({ a }) => a.destroy(), [1, 1]],
    ['a move', ({ ann, z }) => z.update({ author: ann }), [3, 0]],
    ['clear', ({ ann }) => ann.books.clear(), [0, 1]],
    ['deleteAll', ({ ann }) => ann.books.deleteAll(), [0, 1]],
    ['setIds', ({ ann, z }) => ann.books.setIds([z.id]), [1, 0]],
    ['staged ids', ({ ann, z }) => ann.update({ bookIds: [z.id] }), [1, 0]],
    ['nested attributes', ({ ann, a }) => ann.update({ booksAttributes: [{ id: a.id, _destroy: 1 }] }), [1, 1]],
  ])("follows %s, in the rows and in the owner's memory", async (_, write, expected) => {
    const [ann, bob] = await createNamed(Author, 'ann', 'bob');
    const [a] = await createNamed(ann.books, 'a', 'b');
    await write({ ann, bob, a, z: await bob.books.create({ name: 'z' }) });
    expect(await counts()).toEqual(expected);
    expect([ann.booksCount, ann.changes]).toEqual([expected[0], {}]);
  });
});

describe('a counter cache', () => {
  test('counts a new graph once, from whichever end it is saved', async () => {
    const { Author } = library({ 'Book.author': counted });
    for (const start of [(author) => author, (author) => author.books.loaded[1]]) {
      const author = Author.new({ name: 'ann' });
      for (const name of 'abc') author.books.build({ name });
      await start(author).save();
      expect(author.booksCount).toBe(3);
    }
    expect(await counts()).toEqual([3, 3]);
  });

  test('is not moved twice by stale copies', async () => {
    const { Author, Book } = library({ 'Book.author': counted });
    const [ann, bob, cy] = await createNamed(Author, 'ann', 'bob', 'cy');
    const { id } = await ann.books.create({ name: 'a' });
    const copies = await Promise.all(times(5, () => Book.find(id)));
    await copies[0].update({ author: bob });
    await copies[1].update({ author: bob });
    expect(await counts()).toEqual([0, 1, 0]);
    await copies[2].update({ author: cy });
    expect(await counts()).toEqual([0, 0, 1]);
    await Promise.all([copies[3].destroy(), copies[4].destroy()]);
    expect(await counts()).toEqual([0, 0, 0]);
  });

  test('is not inflated by a failed save', async () => {
    const { Author, Book } = library({ 'Book.author': counted });
    const author = await Author.create({ name: 'ann' });
    const stop = failOn(Book, 'afterSave', 'b');
    for (const name of 'ab') author.books.build({ name });
    await expect(author.save()).rejects.toThrow('boom');
    expect([author.booksCount, await counts()]).toEqual([0, [0]]);
    stop();
    await author.save();
    expect([author.booksCount, await counts()]).toEqual([2, [2]]);
  });

  test('is not overwritten by the save of a stale owner', async () => {
    const { Author, Book } = library({ 'Book.author': counted });
    const author = await Author.create({ name: 'ann' });
    await Promise.all(times(5, () => Book.create({ name: 'a', authorId: author.id })));
    await author.books.create({ name: 'b' });
    await author.update({ name: 'anna' });
    expect(await counts()).toEqual([6]);
  });

  test('follows a polymorphic child between types', async () => {
    const { Author, Book } = library({ 'Note.subject': counted });
    const [author, book] = [await Author.create({ name: 'ann' }), await Book.create({ name: 'a' })];
    const [note] = await createNamed(author.notes, 'm', 'n', 'o');
    await book.notes.push(note);
    expect([await counts('authors', 'notes_count'), await counts('books', 'notes_count')]).toEqual([[2], [1]]);
  });

  test.each([undefined, 'destroy', 'deleteAll', 'nullify'])(
    'of a join model follows links under dependent: %s',
    async (dependent) => {
      const { Author, Publisher } = library({ 'Contract.publisher': counted, 'Author.publishers': { dependent } });
      const [p, q] = await createNamed(Publisher, 'p', 'q');
      const ann = await Author.create({ name: 'ann', publishers: [p, q] });
      await Author.create({ name: 'bob', publisherIds: [p.id] });
      expect(await counts('publishers', 'contracts_count')).toEqual([2, 1]);
      await ann.publishers.delete(q);
      expect(await counts('publishers', 'contracts_count')).toEqual([2, 0]);
      await ann.publishers.clear();
      expect(await counts('publishers', 'contracts_count')).toEqual([1, 0]);
    },
  );

  test('is repaired by resetCounters', async () => {
    const { Author, Book } = library({ 'Book.author': counted, 'Note.subject': counted });
    const [ann, bob] = await createNamed(Author, 'ann', 'bob');
    await Book.insertAll(times(3, () => ({ name: 'a', authorId: ann.id })));
    await Author.updateAll({ booksCount: 9, notesCount: 9 });
    await Author.resetCounters(ann.id, 'books');
    expect([await counts(), await counts('authors', 'notes_count')]).toEqual([
      [3, 9],
      [9, 9],
    ]);
    await Author.resetCounters([ann.id, bob.id]);
    expect([await counts(), await counts('authors', 'notes_count')]).toEqual([
      [3, 0],
      [0, 0],
    ]);
    await expect(Author.resetCounters(ann.id, 'genres')).rejects.toThrow(InvalidValue);
    await expect(Author.resetCounters(987654)).rejects.toThrow(RecordNotFound);
  });
});

describe('touch', () => {
  const OLD = new Date('2000-01-01T00:00:00Z');

  async function seed(options = {}) {
    const models = library({ 'Book.author': { touch: 'wroteAt' }, 'Chapter.book': { touch: true }, ...options });
    const [{ id }, bob] = await createNamed(models.Author, 'ann', 'bob');
    const book = await models.Book.create({ name: 'a', authorId: id });
    await models.Author.updateAll({ updatedAt: OLD, wroteAt: OLD });
    const touched = async () =>
      (await models.Author.all())
        .filter((one) => one.updatedAt > OLD && one.wroteAt > OLD)
        .map((one) => one.name)
        .sort();
    return { ...models, ann: await models.Author.find(id), bob, book, touched };
  }

  test.each([
    ['a create', ({ ann }) => ann.books.create({ name: 'b' }), ['ann']],
    ['an update', ({ book }) => book.update({ name: 'b' }), ['ann']],
    ['a save without changes', ({ book }) => book.save(), []],
    ['a destroy', ({ book }) => book.destroy(), ['ann']],
    ['a touch', ({ book }) => book.touch(), ['ann']],
    ['a move', ({ bob, book }) => bob.books.push(book), ['ann', 'bob']],
    ['a grandchild', ({ book }) => book.chapters.create({ name: 'one' }), ['ann']],
    ['a failed update', ({ book }) => book.tryUpdate({ name: '' }), []],
  ])('after %s reaches the right parents', async (_, write, expected) => {
    const seeded = await seed();
    await write(seeded);
    expect(await seeded.touched()).toEqual(expected);
  });

  test('happens once in a transaction, on the object in memory too', async () => {
    const { Author, ann } = await seed();
    const log = watch(Author, 'afterTouch', 'afterUpdate', 'afterCommit');
    const writes = await context.writes(() => context.db.transaction(() => createNamed(ann.books, 'b', 'c')));
    expect(writes).toEqual(['insert books', 'insert books', 'update authors']);
    expect(log).toEqual(['afterTouch ann', 'afterCommit ann']);
    expect([ann.updatedAt, ann.changes]).toEqual([(await Author.find(ann.id)).updatedAt, {}]);
  });

  test('tells the old parent before the new one', async () => {
    const { Author, ann, bob } = await seed();
    const book = await bob.books.create({ name: 'b' });
    const log = watch(Author, 'afterTouch');
    await book.update({ author: ann });
    expect(log).toEqual(['afterTouch bob', 'afterTouch ann']);
  });

  test('ends where two records touch each other', async () => {
    const { Author, Bio, ann } = await seed({ 'Author.bio': { touch: true }, 'Bio.author': { touch: true } });
    const bio = await ann.bio.create({ name: 'bio' });
    const log = watch([Author, Bio], 'afterTouch');
    await bio.update({ name: 'life' });
    expect(log).toEqual(['afterTouch ann', 'afterTouch life']);
  });

  test('skips a parent that is destroyed with its children', async () => {
    const { Author, ann } = await seed({ 'Author.books': { dependent: 'destroy' } });
    const log = watch(Author, 'afterTouch');
    expect([await context.writes(() => ann.destroy()), log]).toEqual([
      ['delete books', 'delete authors_genres', 'delete authors'],
      [],
    ]);
  });

  test('takes the write back if its callback fails', async () => {
    const { Author, book } = await seed();
    failOn(Author, 'afterTouch', 'ann');
    await expect(book.update({ name: 'b' })).rejects.toThrow('boom');
    expect([await context.column('books'), book.changes]).toEqual([['a'], { name: ['a', 'b'] }]);
  });
});
