import { Model, column, gt } from 'kinrecord';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { spread } from './spread.js';

const context = useDatabase();
beforeAll(() => void vi.stubEnv('TZ', 'America/Los_Angeles'));
afterAll(() => void vi.unstubAllEnvs());

class Order extends Model {
  @column('integer') declare id: number;
  @column('boolean') declare paid: boolean;
  @column('decimal', { scale: 2 }) declare total: string;
  @column('date') declare dueOn: string;
  @column('json') declare details: unknown;
  @column('datetime') declare createdAt: Date;
}

const RAILS = {
  mysql: 'id bigint auto_increment primary key, paid tinyint(1), details json, created_at datetime(6) not null',
  postgres: 'id bigserial primary key, paid boolean, details jsonb, created_at timestamp(6) not null',
  sqlite: 'id integer primary key autoincrement not null, paid boolean, details json, created_at datetime(6) not null',
}[dialect];

describe('a table that Rails made', () => {
  beforeAll(async () => {
    await context.db.knex.raw(`create table orders (${RAILS}, total decimal(10,2), due_on date)`);
    await context.db.knex.raw(
      `insert into orders (paid, details, created_at, total, due_on)
       values (true, '{"b": [1], "a": 2}', '2024-11-03 09:30:00.123456', 19.90, '2024-03-01')`,
    );
  });

  test('reads as Rails wrote it', async () => {
    expect(spread(await Order.find(1))).toStrictEqual({
      id: 1,
      paid: true,
      total: '19.90',
      dueOn: '2024-03-01',
      details: { a: 2, b: [1] },
      createdAt: new Date('2024-11-03T09:30:00.123Z'),
    });
    expect(await Order.where({ paid: true, total: '19.9', dueOn: '2024-03-01' }).count()).toBe(1);
    expect(await Order.sum('total')).toBe('19.90');
  });

  test('keeps its microseconds when another column is saved', async () => {
    await (await Order.find(1)).update({ paid: false });
    expect(await context.db.knex('orders').where({ created_at: '2024-11-03 09:30:00.123456' })).toHaveLength(1);
  });

  test.each([['123'], [123], [true], [[]], [1.5]])('keeps the JSON value %j', async (details) => {
    const { id } = await Order.create({ details });
    expect((await Order.find(id)).details).toStrictEqual(details);
  });
});

describe("a table made with knex's defaults", () => {
  class Purchase extends Order {
    static table = 'purchases';
  }
  beforeAll(async () => {
    await context.db.knex.schema.createTable('purchases', (table) => {
      table.bigIncrements();
      table.boolean('paid');
      table.decimal('total');
      table.date('due_on');
      table.json('details');
      table.timestamps(true, true);
    });
  });

  test('round-trips', async () => {
    const values = {
      paid: false,
      total: '0.30',
      dueOn: '2024-03-01',
      details: [{ a: '1' }],
      createdAt: new Date('2024-11-03T09:30:00Z'),
    };
    const { id } = await Purchase.create(values);
    expect(spread(await Purchase.find(id))).toStrictEqual({ id, ...values });
  });

  test("reads a time that the database's own clock set", async () => {
    await Purchase.deleteAll();
    await context.db.knex('purchases').insert({ paid: true });
    const { createdAt } = await Purchase.first();
    expect(Math.abs(createdAt.getTime() - Date.now())).toBeLessThan(10 * 60_000);
  });
});

const TIME_TYPES = {
  mysql: ['datetime(3)', 'timestamp(3) null'],
  postgres: ['timestamp', 'timestamptz'],
  sqlite: ['datetime', 'text'],
}[dialect];

test.each(TIME_TYPES)('a %s column tells the two halves of a repeated hour apart', async (type) => {
  class Tick extends Model {
    @column('datetime') declare at: Date;
  }
  await context.db.knex.schema.dropTableIfExists('ticks');
  await context.db.knex.raw(`create table ticks (at ${type})`);
  const times = ['2024-03-10T02:30:00.000Z', '2024-11-03T08:30:00.250Z', '2024-11-03T09:30:00.250Z'];
  const dates = times.map((time) => new Date(time));
  await Tick.insertAll(dates.map((at) => ({ at })));
  expect(await Tick.order('at').pluck('at')).toEqual(dates);
  expect(await Tick.where({ at: gt(dates[1]) }).pluck('at')).toEqual([dates[2]]);
  expect(await Tick.where({ at: dates.slice(0, 2) }).count()).toBe(2);
});

test.runIf(dialect === 'mysql')("reads MySQL's zero dates as null, and a BIT as a boolean", async () => {
  class Relic extends Model {
    @column('date') declare day: string;
    @column('datetime') declare at: Date;
    @column('boolean') declare flag: boolean;
  }
  await context.db.knex.raw('create table relics (day date, at datetime, flag bit(1))');
  await context.db.knex.raw("insert ignore into relics values ('0000-00-00', '0000-00-00 00:00:00', 1)");
  expect(await Relic.pluck('day', 'at', 'flag')).toEqual([[null, null, true]]);
});

test.runIf(dialect === 'sqlite')('reads the epoch milliseconds that knex stores on SQLite', async () => {
  const [id] = await context.db.knex('orders').insert({ created_at: new Date('2024-11-03T09:30:00.123Z') });
  expect((await Order.find(id)).createdAt).toEqual(new Date('2024-11-03T09:30:00.123Z'));
});
