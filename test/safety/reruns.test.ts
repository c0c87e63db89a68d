import { Deadlock } from 'kinrecord';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { Author, Book, Chapter, createLibrary, createMany, emptyLibrary } from './library.js';
import { gate, observe } from './tools.js';

const context = useDatabase();
beforeAll(() => createLibrary(context.db));
beforeEach(() => emptyLibrary(context.db));

/** Runs the work on two books, in transactions that then deadlock once. */
async function deadlocking(books, work, retries = 5) {
  const authors = await createMany(Author, 2);
  const locked = [gate(), gate()];
  let attempts = 0;
  const outcomes = await Promise.allSettled(
    books.map((book, side) =>
      context.db
        .transaction(
          async () => {
            const isFirst = ++attempts <= 2;
            await work(book);
            if (!isFirst) return;
            await Author.lock().find(authors[side].id);
            locked[side].open();
            await locked[1 - side].opened;
            await Author.lock().find(authors[1 - side].id);
          },
          { retries, isolation: 'read committed' },
        )
        .finally(locked[side].open),
    ),
  );
  expect(attempts).toBe(retries > 0 ? 3 : 2);
  return outcomes;
}

const stored = async (book) => [
  (await Book.find(book.id)).title,
  ...(await Chapter.where({ book }).order('title').pluck('title')),
];

describe.skipIf(dialect === 'sqlite')('a body that is run again changes records from outside it once', () => {
  const cases = {
    update: [(book) => book.update({ title: `${book.title}!` }), ['Book!']],
    'lock, then assignment': [
      async (book) => {
        await book.lock();
        book.title += '!';
        await book.save();
      },
      ['Book!'],
    ],
    'nested attributes': [(book) => book.update({ chaptersAttributes: [{ title: 'One' }] }), ['Book', 'One']],
    build: [(book) => (book.chapters.build({ title: 'One' }), book.save()), ['Book', 'One']],
    'a nested transaction': [
      (book) => context.db.transaction(() => book.update({ chaptersAttributes: [{ title: 'One' }] })),
      ['Book', 'One'],
    ],
  };
  const twoBooks = () => createMany(Book, 2, { title: 'Book' });

  test.each(Object.keys(cases))('by %s', async (name) => {
    const [work, expected] = cases[name];
    const books = await twoBooks();
    await deadlocking(books, work);
    expect(await Promise.all(books.map(stored))).toEqual([expected, expected]);
  });

  test("by a callback's build", async () => {
    const books = await twoBooks();
    observe(Book, { beforeUpdate: (book) => void book.chapters.build({ title: 'One' }) });
    await deadlocking(books, (book) => book.save());
    for (const book of books) expect(await stored(book)).toEqual(['Book', 'One']);
  });

  test('and keeps what was assigned and staged before it', async () => {
    const books = await twoBooks();
    for (const book of books) {
      const { id } = await Chapter.create({ title: 'Old', bookId: book.id });
      book.assign({ title: 'Before', chaptersAttributes: [{ id, title: 'Edited' }, { title: 'Early' }] });
    }
    await deadlocking(books, async (book) => {
      await book.save();
      await book.lock();
      await book.update({ chaptersAttributes: [{ title: 'Late' }] });
    });
    for (const book of books) expect(await stored(book)).toEqual(['Before', 'Early', 'Edited', 'Late']);
  });

  test('while one that is not run again leaves its changes on the record', async () => {
    const books = await twoBooks();
    const outcomes = await deadlocking(books, (book) => book.update({ title: 'After' }), 0);
    const loser = outcomes.findIndex((outcome) => outcome.status === 'rejected' && outcome.reason instanceof Deadlock);
    expect(books[loser].changes).toEqual({ title: ['Book', 'After'] });
  });
});
