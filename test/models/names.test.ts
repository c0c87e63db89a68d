import { Model, RecordNotFound, RecordNotUnique, column, habtm, hasMany, polymorphic } from 'kinrecord';
import { beforeAll, describe, expect, test } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';

const context = useDatabase();

class Base extends Model {
  static abstract = true;
  @column('integer') declare id: number;
}

const named = (modelName, settings = {}) => Object.assign(class extends Base {}, { modelName, ...settings });
const tableOf = (modelClass) => /from [`"](\w+)[`"]/.exec(modelClass.toSQL().sql)[1];

// What Rails' default inflections give, English or not.
const TABLES = `User users, LineItem line_items, HTMLPage html_pages, Oauth2Token oauth2_tokens, Admin::Role roles,
  Person people, SalesPerson sales_people, Child children, Woman women, Human humen, Staff staffs, Status statuses,
  Series series, Sheep sheep, Equipment equipment, UserInformation user_informations, Price prices, News news,
  Category categories, Day days, Address addresses, Box boxes, Quiz quizzes, Bus buses, Alias aliases, Campus campus,
  Bonus bonus, Analysis analyses, Axis axes, Datum data, Medium media, Quota quota, Index indices, Matrix matrices,
  Wife wives, Half halves, Leaf leafs, Hero heros, Tomato tomatoes, Potato potatos, Mouse mice, Ox oxen, Virus viri,
  Criterion criterions, Foot foots, Tooth tooths, Goose gooses, Genus genus, Move moves,
  TimeSlice time_slices, Feedback feedbacks`;

test("tables have Rails' names", () => {
  const pairs = TABLES.split(/,\s+/).map((pair) => pair.split(' '));
  expect(pairs.map(([name]) => [name, tableOf(named(name))])).toEqual(pairs);
});

test.each([
  ['people', 'personIds'],
  ['children', 'childIds'],
  ['statuses', 'statusIds'],
  ['series', 'seriesIds'],
  ['staff', 'staffIds'],
  ['movies', 'movieIds'],
  ['lineItems', 'lineItemIds'],
  ['databases', 'databaseIds'],
  ['analyses', 'analysisIds'],
  ['addresses', 'addressIds'],
  ['archives', 'archiveIds'],
  ['shoes', 'shoeIds'],
  ['media', 'mediumIds'],
])('the ids of %s are %s', (association, accessor) => {
  const [Owner, Target] = [named('Owner'), named('Target')];
  habtm(() => Target)(Owner.prototype, association);
  expect(Owner.new()[accessor]).toEqual([]);
});

test.each([
  ['Assembly', 'Part', 'assemblies_parts'],
  ['Paper', 'PaperBox', 'paper_boxes_papers'],
  ['CatalogProduct', 'CatalogCategory', 'catalog_categories_products'],
])('%s and %s are joined by %s', (owner, target, table) => {
  const [Owner, Target] = [named(owner), named(target)];
  habtm(() => Target)(Owner.prototype, 'others');
  expect(Owner.joins('others').toSQL().sql).toMatch(new RegExp(`[\`"]${table}[\`"]`));
});

describe('overrides', () => {
  test('tablePrefix is inherited, and does not apply to a table that is named', () => {
    class Shop extends Base {
      static abstract = true;
      static tablePrefix = 'shop_';
    }
    class Item extends Shop {}
    class Legacy extends Shop {
      static table = 'old';
    }
    expect([Item, Legacy].map(tableOf)).toEqual(['shop_items', 'old']);
  });

  test('table, column and key names may be anything, reserved words too', async () => {
    class Artist extends Model {
      static table = 'Select';
      static primaryKey = 'code';
      @column('string', { name: 'Artist Code' }) declare code: string;
      @column('integer', { name: 'order' }) declare position: number;
      @column('string') declare homeURL: string;
    }
    await createTables(context.db, {
      Select: (table) => [table.string('Artist Code').primary(), table.integer('order'), table.string('home_url')],
    });
    await (await Artist.create({ code: 'a', position: 1, homeURL: 'h' })).update({ position: 2 });
    expect(await context.rows('Select', 'order', 'home_url')).toEqual([{ order: 2, home_url: 'h' }]);
    expect(await Artist.where({ position: 2 }).order('position').ids()).toEqual(['a']);
    await (await Artist.find('a')).destroy();
    expect(await Artist.count()).toBe(0);
  });

  test('a table may be named with its schema', async () => {
    const schema = { sqlite: 'main', postgres: 'public', mysql: context.url.split('/').at(-1) }[dialect];
    class Event extends Base {
      static table = `${schema}.events`;
      @column('string') declare name: string;
    }
    await createTables(context.db, { events: { name: 'string default "new"' } });
    const event = await Event.create();
    expect((await Event.find(event.id)).name).toBe('new');
    await event.update({ name: 'a' });
    expect(await Event.where({ name: 'a' }).order('id').limit(1).updateAll({ name: 'b' })).toBe(1);
    await event.destroy();
    expect(await Event.count()).toBe(0);
  });

  test("modelName gives the table, the foreign key and the stored type, whatever the class's name", async () => {
    class A extends Base {
      static modelName = 'Photo';
      @hasMany(() => B) declare marks;
    }
    class B extends Base {
      static modelName = 'Mark';
      @column('integer') declare photoId: number;
      @column('integer') declare subjectId: number;
      @column('string') declare subjectType: string;
      @polymorphic(() => [A]) declare subject;
    }
    await createTables(context.db, {
      photos: {},
      marks: { photo_id: 'integer', subject_id: 'integer', subject_type: 'string' },
    });
    const photo = await A.create();
    await photo.marks.create({ subject: photo });
    expect(await context.rows('marks')).toEqual([{ id: 1, photo_id: 1, subject_id: 1, subject_type: 'Photo' }]);
  });
});

describe('a composite primary key', () => {
  class Seat extends Model {
    static primaryKey = ['row', 'number'];
    @column('string') declare row: string;
    @column('integer') declare number: number;
    @column('string') declare holder: string;
  }
  const KEYS = [
    ['a', 1],
    ['a', 2],
    ['b', 1],
    ['b', 2],
  ];
  beforeAll(async () => {
    await createTables(context.db, {
      seats: (table) => [
        table.string('row'),
        table.integer('number'),
        table.string('holder'),
        table.primary(['row', 'number']),
      ],
    });
    for (const [row, number] of KEYS.toReversed()) await Seat.create({ row, number });
  });
  const keyOf = ({ row, number }) => [row, number];

  test('finds by all its parts', async () => {
    expect(keyOf(await Seat.find(['b', '1']))).toEqual(['b', 1]);
    expect((await Seat.findMany([KEYS[3], KEYS[0]])).map(keyOf)).toEqual([KEYS[3], KEYS[0]]);
    await expect(Seat.find(['b', 3])).rejects.toThrow("There is no Seat with (row, number) ('b', 3)");
    await expect(Seat.find('b')).rejects.toThrow(RecordNotFound);
  });

  test('orders first, last and batches', async () => {
    expect([await Seat.first(), await Seat.last()].map(keyOf)).toEqual([KEYS[0], KEYS[3]]);
    const seen = [];
    for await (const seat of Seat.findEach({ batchSize: 1 })) seen.push(keyOf(seat));
    expect(seen).toEqual(KEYS);
    expect(await Seat.order('row', 'number').ids()).toEqual(KEYS);
  });

  test('updates, moves and destroys exactly one row', async () => {
    const seat = await Seat.create({ row: 'a', number: 3 });
    await expect(Seat.create({ row: 'a', number: 3 })).rejects.toThrow(RecordNotUnique);
    await seat.update({ row: 'b', holder: 'Ann' });
    expect(await Seat.where({ holder: 'Ann' }).ids()).toEqual([['b', 3]]);
    expect(seat.equals(await Seat.find(['b', 3]))).toBe(true);
    await seat.destroy();
    expect(await Seat.order('row', 'number').ids()).toEqual(KEYS);
  });
});
