import createKnex from 'knex';
import pg from 'pg';
import { Model, belongsTo, column, connect, hasMany, recursive } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createDatabase, dialect } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { Author, Book, Genre, createLibrary, createMany, emptyLibrary } from './library.js';
import { knexConfig, open } from './tools.js';

class Reading extends Model {
  @column('integer') declare id: number;
  @column('bigint') declare serial: bigint;
  @column('decimal') declare amount: string;
  @column('boolean') declare isFinal: boolean;
  @column('date') declare takenOn: string;
  @column('datetime') declare takenAt: Date;
  @column('json') declare details: unknown;
  @column('string', { name: 'legacyCode' }) declare code: string;
  @column('integer') declare parentId: number | null;

  @belongsTo(() => Reading, { optional: true }) declare parent: BelongsTo<typeof Reading, null>;
  @hasMany(() => Reading, { foreignKey: 'parentId' }) declare children: HasMany<typeof Reading>;
}

const VALUES = {
  serial: 9007199254740993n,
  amount: '12345678901234567890.10',
  isFinal: true,
  takenOn: '2024-03-01',
  takenAt: new Date('2024-11-03T08:30:00.123Z'),
  details: { snake_key: ['123'] },
  code: 'What? 😀',
};

const snake = (name) => name.replace(/^_/, '').replace(/[A-Z]|\d+/g, (part) => `_${part.toLowerCase()}`);
const camel = (name) => name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
const camelKeys = (value) =>
  Array.isArray(value)
    ? value.map(camelKeys)
    : value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).map(([key, item]) => [camel(key), item]))
      : value;

const mysqlWith = (options) => (url) => ({ connection: { uri: url, ...options } });
const SETTINGS = {
  'snake-case mappers': () => ({ wrapIdentifier: (name, wrap) => wrap(snake(name)), postProcessResponse: camelKeys }),
  ...{
    mysql: {
      'a typeCast function': mysqlWith({ typeCast: (field) => `cast ${field.string()}` }),
      'typeCast off': mysqlWith({ typeCast: false }),
      'lossy numbers and a time zone': mysqlWith({ decimalNumbers: true, timezone: '+05:00' }),
      'everything as strings': mysqlWith({ dateStrings: true, supportBigNumbers: true, bigNumberStrings: true }),
      'other shapes of rows and counts': mysqlWith({
        nestTables: true,
        namedPlaceholders: true,
        flags: ['-FOUND_ROWS'],
      }),
    },
    postgres: {
      'lossy type parsers': (url) => {
        const getTypeParser = (oid) => ([20, 1700].includes(oid) ? Number : pg.types.getTypeParser(oid));
        return { connection: { connectionString: url, types: { getTypeParser }, options: '-c timezone=Asia/Kolkata' } };
      },
      'parsers that leave all as text': (url) => ({
        connection: { connectionString: url, types: { getTypeParser: () => String } },
      }),
    },
    sqlite: {},
  }[dialect],
};

let url: string;
let drop;
beforeAll(async () => {
  ({ url, drop } = await createDatabase());
  const db = await connect(url);
  await createLibrary(db);
  await createTables(db, {
    readings: {
      serial: 'bigint',
      amount: 'decimal',
      is_final: 'boolean',
      taken_on: 'date',
      taken_at: 'datetime',
      details: 'json',
      legacyCode: 'string',
      parent_id: 'integer',
    },
  });
  await db.close();
});
afterAll(() => drop());

function ownKnex(settings = {}) {
  const knex = createKnex(knexConfig(url, { pool: { min: 0, max: 1 }, ...settings }));
  onTestFinished(() => knex.destroy());
  return knex;
}

describe.each(Object.keys(SETTINGS))("an application's knex with %s", (name) => {
  test('gives models exact values, and its own queries what they had before', async () => {
    const knex = ownKnex(SETTINGS[name](url));
    const writer = await connect(url);
    const { id } = await Reading.create(VALUES);
    await writer.close();
    const own = () => knex('readings').where({ id }).select('serial', 'amount', 'is_final', 'taken_on', 'taken_at');
    const before = await own();

    const db = await open(knex);
    expect(db.knex).toBe(knex);
    expect(await Reading.find(id)).toEqual({ id, parentId: null, ...VALUES });
    const created = await Reading.create(VALUES);
    expect(await Reading.where({ id: created.id, takenAt: VALUES.takenAt }).pluck('serial')).toEqual([VALUES.serial]);
    expect(await Reading.where({ id }).count()).toBe(1);
    expect(await own()).toEqual(before);
  });

  test('loads and writes associations', async () => {
    const db = await open(ownKnex(SETTINGS[name](url)));
    await emptyLibrary(db);
    const genres = await createMany(Genre, 2);
    const author = await Author.create({ name: 'Austen' });
    const [first, second] = await createMany(Book, 2, { authorId: author.id });
    await db.transaction(() => second.genres.setIds([genres[1].id]));
    await first.update({ title: 'Emma' });

    const latest = (q) => q.order({ id: 'desc' }).limit(1).preload('genres');
    const [found]: any = await Author.whereHas('books').withCount('books').preload({ books: latest });
    expect([found.booksCount, found.extras.booksCount]).toEqual([2, 2]);
    expect(found.books.loaded.map((book) => [book.id, book.genreIds])).toEqual([[second.id, [genres[1].id]]]);

    const leaf = await (await (await Reading.create({})).children.create({})).children.create({});
    const loaded: any = await Reading.preload({ parent: recursive() }).find(leaf.id);
    expect(loaded.parent.loaded.parent.loaded.parentId).toBeNull();
    await author.destroy();
    expect(await Book.count()).toBe(0);
  });
});

test("an application's knex keeps its session, and stays open and unwatched after close", async () => {
  const knex = ownKnex();
  const session = {
    mysql: "show variables where variable_name in ('time_zone', 'tx_isolation', 'transaction_isolation')",
    postgres: 'show timezone',
    sqlite: 'pragma foreign_keys',
  }[dialect];
  const state = async () => {
    const answer = await knex.raw(session);
    return [answer.rows ?? answer[0], knex.client.listenerCount('query'), knex.client.listenerCount('query-response')];
  };
  const before = await state();
  const db = await connect(knex);
  await (await Author.create({ name: 'Austen' })).books.create({ title: 'Emma' });
  await db.close();
  expect(await state()).toEqual(before);
});
