import { RecordNotFound } from 'kinrecord';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { Author, Book, Genre, MODELS, Tag } from './library.js';
import { createLibrary, createMany, emptyLibrary, range, sorted, wrongCounters } from './library.js';

const RACERS = 20;

// With callbacks, or inside a caller's transaction, nothing is retried unasked: a deadlock there fails the test.
const SETTINGS = [
  { name: 'without foreign keys', foreignKeys: false },
  { name: 'with foreign keys', foreignKeys: true },
  { name: 'with callbacks on every model', foreignKeys: true, callbacks: true },
  { name: 'inside transactions that have already read', foreignKeys: true, enclosed: true },
  ...(dialect === 'mysql'
    ? [{ name: 'inside read committed transactions', foreignKeys: true, enclosed: true, isolation: 'read committed' }]
    : []),
];

// SQLite has one connection, so its writers only ever queue.
describe.each(dialect === 'sqlite' ? SETTINGS.slice(-1) : SETTINGS)('racing writers, $name', (setting: any) => {
  const context = useDatabase(dialect === 'sqlite' ? {} : { pool: { max: RACERS } });
  let retries = 0;
  let stops: (() => void)[] = [];

  beforeAll(async () => {
    await createLibrary(context.db, setting);
    const noop = () => {};
    if (setting.callbacks) stops = MODELS.map((model) => model.observe({ beforeSave: noop, beforeDestroy: noop }));
  });
  afterAll(() => stops.forEach((stop) => stop()));
  beforeEach(async () => {
    retries = 0;
    await emptyLibrary(context.db);
  });

  /** Under REPEATABLE READ, MySQL locks the gaps between different owners' links too. The caller has to retry. */
  function allowGapDeadlocks() {
    if (dialect === 'mysql' && !setting.isolation) retries = 50;
  }

  /** Prepares every racer, starts them together, and expects all of them to succeed. */
  async function race(prepare: (racer: number) => Promise<() => unknown>) {
    const writes = await Promise.all(range(RACERS).map(prepare));
    const enclose = (write) =>
      context.db.transaction(
        async () => {
          await Genre.count();
          return await write();
        },
        { retries, isolation: setting.isolation },
      );
    const outcomes = await Promise.allSettled(writes.map((write) => (setting.enclosed ? enclose(write) : write())));
    expect(outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? String(outcome.reason) : []))).toEqual([]);
    return outcomes.map((outcome: any) => outcome.value);
  }

  /** Each racer writes through its own copy of the record. */
  const raceOn = (pick: (racer: number) => any, write: (copy: any, racer: number) => unknown) =>
    race(async (racer) => {
      const record = pick(racer);
      const copy = await record.constructor.find(record.id);
      return () => write(copy, racer);
    });

  const overlappingSets = (records) =>
    range(RACERS).map((racer) => [0, 1, 5].map((step) => records[(racer + step) % records.length].id));
  const stored = async (table, column, where) => sorted(await context.db.knex(table).where(where).pluck(column));

  describe.each([
    { kind: 'habtm', name: 'genres', ids: 'genreIds', Target: Genre, table: 'books_genres', key: 'genre_id' },
    { kind: 'unique through', name: 'tags', ids: 'tagIds', Target: Tag, table: 'taggings', key: 'tag_id' },
  ])('on a $kind', ({ name, ids, Target, table, key }) => {
    test.each([
      ['setIds leaves', (book, set) => book[name].setIds(set)],
      ['staged ids leave', (book, set) => book.update({ title: `Edition ${set}`, [ids]: set })],
    ])('%s exactly one of the submitted sets', async (_, replace) => {
      const book = await Book.create({ title: 'Emma' });
      const sets = overlappingSets(await createMany(Target, 12));
      await raceOn(
        () => book,
        (copy, racer) => replace(copy, sets[racer]),
      );
      expect(sets.map(sorted)).toContainEqual(await stored(table, key, { book_id: book.id }));
      expect(await wrongCounters(context.db)).toEqual([]);
    });

    test('setIds on different owners gives each its own set', async () => {
      allowGapDeadlocks();
      const books = await createMany(Book, RACERS);
      const sets = overlappingSets(await createMany(Target, 12));
      for (const shift of [0, 1]) {
        const setOf = (racer) => sets[(racer + shift) % RACERS];
        await raceOn(
          (racer) => books[racer],
          (copy, racer) => copy[name].setIds(setOf(racer)),
        );
        for (const [racer, { id }] of books.entries())
          expect(await stored(table, key, { book_id: id })).toEqual(sorted(setOf(racer)));
      }
      expect(await wrongCounters(context.db)).toEqual([]);
    });

    test('pushes of one record leave one link', async () => {
      const [book, target] = [await Book.create({ title: 'Emma' }), await Target.create({ name: 'Novel' })];
      await race(async () => {
        const [owner, member] = [await Book.find(book.id), await Target.find(target.id)];
        return () => owner[name].push(member);
      });
      expect(await stored(table, key, {})).toEqual([target.id]);
      expect(await wrongCounters(context.db)).toEqual([]);
    });

    test('pushes from both sides leave one link', async () => {
      const [book, target] = [await Book.create({ title: 'Emma' }), await Target.create({ name: 'Novel' })];
      await race(async (racer) => {
        const [left, right] = [await Book.find(book.id), await Target.find(target.id)];
        return () => (racer % 2 ? left[name].push(right) : right.books.push(left));
      });
      expect(await stored(table, key, {})).toEqual([target.id]);
      expect(await wrongCounters(context.db)).toEqual([]);
    });

    test.each([
      ['setIds', (owner, association, _ids, set) => owner[association].setIds(set)],
      ['staged ids', (owner, _association, property, set) => owner.update({ [property]: set })],
    ])('%s from both sides leave one link', async (_, replace) => {
      const [book, target] = [await Book.create({ title: 'Emma' }), await Target.create({ name: 'Novel' })];
      await raceOn(
        (racer) => (racer % 2 ? book : target),
        (copy, racer) =>
          racer % 2 ? replace(copy, name, ids, [target.id]) : replace(copy, 'books', 'bookIds', [book.id]),
      );
      expect(await stored(table, key, {})).toEqual([target.id]);
      expect(await wrongCounters(context.db)).toEqual([]);
    });

    test('pushes on different owners all arrive', async () => {
      allowGapDeadlocks();
      const [books, target] = [await createMany(Book, RACERS), await Target.create({ name: 'Novel' })];
      await race(async (racer) => {
        const member = await Target.find(target.id);
        return () => books[racer][name].push(member);
      });
      expect(await stored(table, 'book_id', {})).toEqual(books.map(({ id }) => id));
      expect(await wrongCounters(context.db)).toEqual([]);
    });
  });

  test('setIds on a hasMany leaves exactly one of the submitted sets', async () => {
    const author = await Author.create({ name: 'Austen' });
    const books = await createMany(Book, RACERS * 2);
    const sets = range(RACERS).map((racer) => [books[racer].id, books[racer + RACERS].id]);
    await raceOn(
      () => author,
      (copy, racer) => copy.books.setIds(sets[racer]),
    );
    expect(sets).toContainEqual(await stored('books', 'id', { author_id: author.id }));
    expect(await wrongCounters(context.db)).toEqual([]);
  });

  test('new owners each get their own links', async () => {
    const sets = overlappingSets(await createMany(Genre, 12));
    const books = await race(
      async (racer) => () =>
        context.db.transaction(async () => {
          const book = await Book.create({ title: 'Emma' });
          await book.genres.setIds(sets[racer]);
          return book;
        }),
    );
    for (const [racer, { id }] of books.entries())
      expect(await stored('books_genres', 'genre_id', { book_id: id })).toEqual(sorted(sets[racer]));
  });

  test('creates on a hasOne leave one child', async () => {
    const book = await Book.create({ title: 'Emma' });
    await raceOn(
      () => book,
      (copy, racer) => copy.cover.create({ colour: `Shade ${racer}` }),
    );
    expect(await stored('covers', 'book_id', {})).toEqual([book.id]);
  });

  test('creates keep the counter exact', async () => {
    const author = await Author.create({ name: 'Austen' });
    await raceOn(
      () => author,
      (copy, racer) =>
        racer % 2 ? copy.books.create({ title: 'Emma' }) : Book.create({ title: 'Emma', authorId: copy.id }),
    );
    expect(await stored('authors', 'books_count', {})).toEqual([RACERS]);
  });

  test('moves in both directions keep the counters exact', async () => {
    const authors = await createMany(Author, 2);
    const books = [
      ...(await createMany(Book, RACERS / 2, { authorId: authors[0].id })),
      ...(await createMany(Book, RACERS / 2, { authorId: authors[1].id })),
    ];
    await raceOn(
      (racer) => books[racer],
      (copy, racer) => copy.update({ authorId: authors[racer < RACERS / 2 ? 1 : 0].id }),
    );
    expect(await stored('authors', 'books_count', {})).toEqual([RACERS / 2, RACERS / 2]);
    expect(await stored('books', 'id', { author_id: authors[1].id })).toEqual(
      books.slice(0, RACERS / 2).map(({ id }) => id),
    );
  });

  test('moves of one child through stale copies count it once', async () => {
    const authors = await createMany(Author, 4);
    const book = await Book.create({ title: 'Emma', authorId: authors[0].id });
    await raceOn(
      () => book,
      (copy, racer) => copy.update({ authorId: authors[1 + (racer % 3)].id }),
    );
    expect(await stored('authors', 'books_count', {})).toEqual([0, 0, 0, 1]);
    expect(await wrongCounters(context.db)).toEqual([]);
  });

  test('destroys of the same children count each once', async () => {
    const author = await Author.create({ name: 'Austen' });
    const books = await createMany(Book, 6, { authorId: author.id });
    await raceOn(
      (racer) => books[racer % 4],
      (copy) => copy.destroy(),
    );
    expect(await stored('authors', 'books_count', {})).toEqual([2]);
    expect(await wrongCounters(context.db)).toEqual([]);
  });

  test('creates, moves and destroys together keep the counters exact', async () => {
    allowGapDeadlocks();
    const authors = await createMany(Author, 3);
    const books = await createMany(Book, RACERS, { authorId: authors[0].id });
    const writes = [
      (book, author) => Book.create({ title: book.title, authorId: author.id }),
      (book, author) => book.update({ authorId: author.id }),
      (book) => book.destroy(),
      (book, author) => Book.create({ title: book.title, authorId: author.id, chaptersAttributes: [{ title: 'One' }] }),
    ];
    await raceOn(
      (racer) => books[racer],
      (copy, racer) => writes[racer % 4](copy, authors[racer % 3]),
    );
    expect(await Book.count()).toBe(RACERS + RACERS / 4);
    expect(await wrongCounters(context.db)).toEqual([]);
  });

  test('a destroy leaves no child that was being added to its record', async () => {
    const book = await Book.create({ title: 'Emma' });
    const unlessGone = (error) => expect(error).toBeInstanceOf(RecordNotFound);
    await raceOn(
      () => book,
      (copy, racer) =>
        racer === RACERS / 2 ? copy.destroy() : copy.chapters.create({ title: 'One' }).catch(unlessGone),
    );
    expect(await stored('chapters', 'id', {})).toEqual([]);
  });

  test('findOrCreateBy under a unique index gives everyone the one row', async () => {
    // A name that no test has deleted: InnoDB can deadlock inserts over a unique value that it has yet to purge.
    const found = await race(async () => () => Genre.findOrCreateBy({ name: 'Fable' }));
    const ids = await stored('genres', 'id', {});
    expect(ids).toHaveLength(1);
    expect(found.map(({ id }) => id)).toEqual(range(RACERS).map(() => ids[0]));
  });

  test('increments all count', async () => {
    const author = await Author.create({ name: 'Austen' });
    await raceOn(
      () => author,
      (copy) => copy.increment('booksCount'),
    );
    expect(await stored('authors', 'books_count', {})).toEqual([RACERS]);
  });
});
