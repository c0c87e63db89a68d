import fc from 'fast-check';
import { Model, belongsTo, column, habtm, hasMany, preload } from 'kinrecord';
import { beforeAll, expect, test } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { fill, ids, range, sorted } from './rows.js';

let made: number[] = [];
const noted = { storedAs: 'integer', load: (serial) => (made.push(serial), serial), dump: (serial) => serial } as const;

class Shelf extends Model {
  static table = 'shelves';
  @column('integer') declare id: number;

  @hasMany(() => Book) declare books;
  @hasMany(() => Book, { scope: (q) => q.order({ id: 'desc' }).limit(1) }) declare lastBooks;
  @hasMany(() => Book, { scope: (q) => q.lock() }) declare lockedBooks;
  @hasMany(() => Book, { foreignKey: { anyOf: ['shelfId', 'homeId'] } }) declare claimedBooks;
  @habtm(() => Book, { joinTable: 'picks' }) declare picks;
}

class Book extends Model {
  @column('integer') declare id: number;
  @column('integer') declare shelfId: number;
  @column('integer') declare homeId: number;
  @column(noted) declare serial: number;

  @belongsTo(() => Shelf) declare shelf;
}

const context = useDatabase();
// Below zero too, so that neither bound of a range can be taken for granted.
const SHELVES = range(1500).map((number) => number - 200);
const BOOKS = range(3000).map((id) => ({
  id,
  serial: id,
  shelf_id: SHELVES[id % 1500],
  home_id: SHELVES[(id * 7) % 1500],
}));
const booksWhere = (test) => ids(BOOKS.filter(test));
const EXPECTED = {
  books: (id) => booksWhere((book) => book.shelf_id === id),
  lastBooks: (id) => EXPECTED.books(id).slice(-1),
  claimedBooks: (id) => booksWhere((book) => book.shelf_id === id || book.home_id === id),
  picks: (id) => booksWhere((book) => book.home_id === id),
};

beforeAll(async () => {
  const key = 'integer indexed';
  await createTables(context.db, {
    shelves: { id: key },
    books: { id: 'integer', serial: 'integer', shelf_id: key, home_id: key },
    picks: { shelf_id: key, book_id: key },
  });
  await fill(context.db, {
    shelves: SHELVES.map((id) => ({ id })),
    books: BOOKS,
    picks: BOOKS.map((book) => ({ shelf_id: book.home_id, book_id: book.id })),
  });
});

const shelvesWhere = async (wanted) => (await Shelf.order({ id: 'desc' })).filter(({ id }) => wanted(id));

test.each(Object.keys(EXPECTED))('owners whose ids nearly fill a range get their own %s', async (name) => {
  const id = fc.integer({ min: -199, max: 1300 });
  const cases = fc.tuple(fc.nat(150), fc.nat(150), fc.uniqueArray(id, { maxLength: 90, size: 'max' }));
  const property = fc.asyncProperty(cases, async ([below, above, gaps]) => {
    const shelves = await shelvesWhere((id) => id > below - 200 && id <= 1300 - above && !gaps.includes(id));
    made = [];
    const statements = await context.statements(() => preload(shelves, name as 'books'));
    const expected = shelves.map(({ id }) => EXPECTED[name](id));
    expect(shelves.map((shelf) => sorted(ids(shelf[name].loaded)))).toEqual(expected);
    expect(sorted([...new Set(made)])).toEqual(sorted([...new Set(expected.flat())]));
    expect(statements.map((sql) => sql.includes(' between '))).toEqual([dialect === 'mysql']);
  });
  await fc.assert(property, { seed: 6, numRuns: 4 });
});

test('the rows of the ids that are left out never leave the server', async () => {
  const shelves = await shelvesWhere((id) => id % 20 !== 0);
  const sizes: number[] = [];
  const listener = (rows) => sizes.push(rows.length);
  context.db.knex.on('query-response', listener);
  await preload(shelves, 'books');
  context.db.knex.removeListener('query-response', listener);
  expect(sizes).toEqual([shelves.length * 2]);
});

test.each([
  ['a thousand ids or fewer', 'books', (id) => id <= 800],
  ['ids with many gaps', 'books', (id) => id % 5 !== 0],
  ['a locking read', 'lockedBooks', () => true],
])('%s stay a list', async (_, name, wanted) => {
  const shelves = await shelvesWhere(wanted);
  const statements = await context.statements(() => context.db.transaction(() => preload(shelves, name as 'books')));
  expect(statements.map((sql) => sql.includes(' between '))).toEqual([false]);
  expect(shelves.flatMap((shelf) => shelf[name].loaded)).toHaveLength(shelves.length * 2);
});
