import { setImmediate as nextTurn } from 'node:timers/promises';
import { InvalidQuery, Model, belongsTo, column, connect, hasMany } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { Author, Book, Genre, createLibrary, emptyLibrary, range } from './library.js';
import { observe, open } from './tools.js';

class Archived extends Model {
  static abstract = true;
}

class Reader extends Model {
  static table = 'authors';
  @column('integer') declare id: number;
  @column('string') declare name: string;
  @hasMany(() => Visit, { dependent: 'destroy' }) declare visits: HasMany<typeof Visit>;
}

class Visit extends Archived {
  @column('integer') declare id: number;
  @column('integer') declare readerId: number;
  @belongsTo(() => Reader) declare reader: BelongsTo<typeof Reader>;
}

// Opened first, so that it would be the default if it were not bound.
const archive = useDatabase({ for: Archived });
const [north, south] = [useDatabase(), useDatabase()];

beforeAll(async () => {
  await createTables(archive.db, { visits: { reader_id: 'integer' } });
  for (const { db } of [north, south]) await createLibrary(db);
});

// The same ids in both, so that only the choice of database tells them apart.
beforeEach(async () => {
  await archive.db.knex('visits').delete();
  for (const [name, { db }] of Object.entries({ north, south })) {
    await emptyLibrary(db);
    await db.knex('authors').insert([101, 102, 103].map((id) => ({ id, name, books_count: 1 })));
    await db.knex('books').insert([101, 102, 103].map((id) => ({ id, title: name, author_id: id })));
  }
});

const whereAmI = async () => (await Author.find(101)).name;

describe('db.run()', () => {
  test('chooses the database inside it, and the first one is the default outside', async () => {
    const nested = await south.db.run(async () => [await whereAmI(), await north.db.run(whereAmI), await whereAmI()]);
    expect([...nested, await whereAmI()]).toEqual(['south', 'north', 'south', 'north']);
  });

  test('does not leak between requests, even when their lazy loads start together', async () => {
    const tenantOf = (n) => (n % 2 ? 'south' : 'north');
    const request = (n) =>
      ({ north, south })[tenantOf(n)].db.run(async () => {
        const author = await Author.find(101);
        await nextTurn();
        const [book] = await author.books;
        await Genre.create({ name: `${tenantOf(n)} ${n}` });
        return [author.name, book.title];
      });
    expect(await Promise.all(range(20).map(request))).toEqual(range(20).map((n) => [tenantOf(n), tenantOf(n)]));
    for (const [name, { db }] of Object.entries({ north, south }))
      expect(await db.knex('genres').pluck('name')).toEqual(range(10).map(() => expect.stringContaining(name)));
  });

  test('gives records that keep their database outside it', async () => {
    const [there, here] = [await south.db.run(() => Author.find(101)), await Author.find(101)];
    const books = await Promise.all([there.books, here.books]);
    expect(books.map(([{ title }]) => title)).toEqual(['south', 'north']);

    const places: string[] = [];
    const note = async () => void places.push(await whereAmI());
    observe(Book, { afterSave: note, afterCommit: note });
    await there.books.create({ title: 'Emma', chaptersAttributes: [{ title: 'One' }] });
    expect([await there.books.count(), await here.books.count(), places]).toEqual([2, 1, ['south', 'south']]);
    expect([(await south.rows('chapters')).length, (await north.rows('chapters')).length]).toEqual([1, 0]);
  });

  test("keeps each database's transaction to itself", async () => {
    const work = north.db.transaction(async () => {
      await south.db.run(async () => {
        await Genre.create({ name: 'South' });
        await north.db.run(() => Genre.create({ name: 'North' }));
      });
      throw new Error('Stop');
    });
    await expect(work).rejects.toThrow('Stop');
    expect([await north.rows('genres', 'name'), await south.rows('genres', 'name')]).toEqual([[], [{ name: 'South' }]]);
  });
});

test('the default follows the order of the calls to connect, not of their ends', async () => {
  class Local extends Author {}
  const opening = [connect(south.url, { for: Local }), connect('sqlite::memory:', { for: Local })];
  const databases = await Promise.all(opening);
  const name = await Local.find(101).then(({ name }) => name, String);
  await Promise.all(databases.map((db) => db.close()));
  expect(name).toBe('south');
});

describe('connect({ for })', () => {
  test('binds its family whatever block it is in, and nobody else', async () => {
    await south.db.transaction(() => Visit.create({ readerId: 101 }));
    expect(await archive.rows('visits', 'reader_id')).toEqual([{ reader_id: 101 }]);
    expect(await archive.db.run(whereAmI)).toBe('north');
  });

  test('loads, preloads and counts an association across databases, in both directions', async () => {
    const reader = await Reader.find(101);
    const visit = await reader.visits.create({});
    expect((await (await Reader.find(101)).visits).map(({ id }) => id)).toEqual([visit.id]);
    expect(await reader.visits.count()).toBe(1);
    const readers = await Reader.order({ id: 'asc' }).preload({ visits: 'reader' });
    expect(readers.map(({ visits }) => visits.loaded.length)).toEqual([1, 0, 0]);
    expect((await Visit.preload('reader').find(visit.id)).reader.loaded.name).toBe('north');
  });

  test('destroys dependents in the other database', async () => {
    const reader = await Reader.create({ name: 'Ann' });
    await reader.visits.create({});
    await reader.destroy();
    expect(await archive.rows('visits')).toEqual([]);
  });

  test.each([
    ['joins', () => Reader.joins('visits')],
    ['whereHas', () => Reader.whereHas('visits')],
    ['a subquery', () => Visit.where({ readerId: Reader.select('id') })],
  ])('refuses %s across databases', async (_, relation) => {
    const work = async () => await relation();
    await expect(work()).rejects.toThrow(InvalidQuery);
    await expect(work()).rejects.toThrow(/another database/);
  });
});

// South stands in for a replica of north. test/cluster has a real one.
describe('db.onReplica()', () => {
  const replicated = (replicas = [south.url]) => open(north.url, { replicas });

  test('reads, loads and preloads from the replica, only inside the block', async () => {
    const db = await replicated();
    const author = await db.onReplica(async () => {
      const [lazy, eager] = [await Author.find(101), await Author.preload('books').find(102)];
      expect([lazy.name, (await lazy.books)[0].title, eager.books.loaded[0].title]).toEqual([
        'south',
        'south',
        'south',
      ]);
      return lazy;
    });
    expect([(await author.reload()).name, await db.run(whereAmI)]).toEqual(['north', 'north']);
  });

  test.each([
    ['a save', () => Genre.create({ name: 'Novel' })],
    ['a bulk write', () => Book.where({ id: 101 }).updateAll({ title: 'Emma' })],
    ['a knex write', (db) => db.current()('genres').insert({ name: 'Novel' })],
    ['a lock', async () => expect((await Author.lock().find(101)).name).toBe('north')],
    ['a transaction', async (db) => expect(await db.transaction(whereAmI)).toBe('north')],
    ['a write in a nested block', (db) => db.onReplica(() => Genre.create({ name: 'Novel' }))],
  ])('sends %s to the primary, and the reads after it', async (_, work) => {
    const db = await replicated();
    const places = await db.onReplica(async () => [await whereAmI(), (await work(db), await whereAmI())]);
    expect(places).toEqual(['south', 'north']);
    expect([await south.rows('genres'), await south.db.knex('books').distinct().pluck('title')]).toEqual([
      [],
      ['south'],
    ]);
  });

  test("keeps one request's write from moving another's reads", async () => {
    const db = await replicated();
    const request = (n) =>
      db.onReplica(async () => {
        await (n % 2 ? Genre.create({ name: `Genre ${n}` }) : Genre.count());
        return await whereAmI();
      });
    expect(await Promise.all(range(10).map(request))).toEqual(range(10).map((n) => (n % 2 ? 'north' : 'south')));
  });

  test('does not serve rows that a loop fetched ahead from the replica after a write', async () => {
    const db = await replicated();
    const titles = await db.onReplica(async () => {
      const seen: string[] = [];
      for (const author of await Author.all()) {
        if (seen.length === 2) await Author.lock().first();
        seen.push((await author.books)[0].title);
      }
      return seen;
    });
    expect(titles).toEqual(['south', 'south', 'north']);
  });

  test('stays on the primary inside a transaction, and when there is no replica', async () => {
    const db = await replicated();
    expect([await db.transaction(() => db.onReplica(whereAmI)), await north.db.onReplica(whereAmI)]).toEqual([
      'north',
      'north',
    ]);
  });

  test('gives the replicas turns, one a block', async () => {
    const db = await replicated([south.url, north.url]);
    const twice = () => db.onReplica(async () => [await whereAmI(), await whereAmI()].join());
    expect([await twice(), await twice(), await twice()]).toEqual(['south,south', 'north,north', 'south,south']);
  });
});
