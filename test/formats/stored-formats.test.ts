// Other programs read these, so they can never change. docs/stored-formats.md describes them.
import { Model, column, habtm, model, polymorphic } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';

class Shop extends Model {
  static abstract = true;
  static tablePrefix = 'shop_';
  @column('integer') declare id: number;
}

class Item extends Shop {
  static modelName = 'Store::Item';
  @column('string') declare type: string | null;
  @habtm(() => Tag) declare tags: HasMany<typeof Tag>;
}

@model()
class Gift extends Item {}

class Tag extends Shop {
  @column('integer') declare subjectId: number | null;
  @column('string') declare subjectType: string | null;
  @polymorphic(() => [Item], { optional: true }) declare subject: BelongsTo<typeof Item, null>;
}

class Sample extends Shop {
  @column('decimal', { scale: 2 }) declare price: string;
  @column('boolean') declare sold: boolean;
  @column('date') declare day: string;
  @column('datetime') declare exact: Date;
  @column('datetime') declare whole: Date;
  @column('json') declare data: unknown;
  @column('uuid') declare token: string;
  @column('uuid', { binary: true }) declare packed: string;
}

const context = useDatabase();

beforeAll(() =>
  createTables(context.db, {
    shop_items: { type: 'string' },
    shop_tags: { subject_id: 'integer', subject_type: 'string' },
    shop_items_tags: { id: false, item_id: 'integer', tag_id: 'integer' },
    shop_samples: {
      price: 'decimal',
      sold: 'boolean',
      day: 'date',
      exact: 'datetime',
      whole: 'datetime',
      data: 'json',
      token: 'uuid',
      packed: 'binary',
    },
  }),
);

it("stores values in the documented forms, whatever the process's zone", async () => {
  vi.stubEnv('TZ', 'Asia/Tokyo');
  onTestFinished(() => void vi.unstubAllEnvs());
  const uuid = '0190F3A2-7C1E-7B52-9D44-5A6B7C8D9E0F';
  await Sample.create({
    price: '12.5',
    sold: true,
    day: '2025-03-01',
    exact: new Date('2025-03-01T12:00:00.250Z'),
    whole: new Date('2025-03-01T12:00:00Z'),
    data: { a: [1] },
    token: uuid,
    packed: uuid,
  });

  const { knex } = context.db;
  const asText = ['price', 'sold', 'day', 'exact', 'whole', 'data', 'token'].map((name) =>
    knex.raw(`cast(?? as ${dialect === 'mysql' ? 'char' : 'text'}) as ??`, [name, name]),
  );

  expect(await knex('shop_samples').first(...asText, 'packed')).toEqual({
    price: '12.50',
    sold: dialect === 'postgres' ? 'true' : '1',
    day: '2025-03-01',
    exact: `2025-03-01 12:00:00${{ sqlite: '.250000', mysql: '.250', postgres: '.25+00' }[dialect]}`,
    whole: `2025-03-01 12:00:00${{ sqlite: '', mysql: '.000', postgres: '+00' }[dialect]}`,
    data: expect.stringMatching(/^\{"a": ?\[1\]\}$/),
    token: uuid.toLowerCase(),
    packed: Buffer.from(uuid.replaceAll('-', ''), 'hex'),
  });
});

it("stores a subclass's own name, a polymorphic parent's base name, and one join row for a link", async () => {
  await Item.create();
  const gift = await Gift.create();
  const tag = await Tag.create({ subject: gift });
  await gift.tags.push(tag, tag);

  expect(await context.rows('shop_items')).toEqual([
    { id: 1, type: null },
    { id: 2, type: 'Gift' },
  ]);
  expect(await context.rows('shop_tags')).toEqual([{ id: 1, subject_id: 2, subject_type: 'Store::Item' }]);
  expect(await context.rows('shop_items_tags', 'item_id', 'tag_id')).toEqual([{ item_id: 2, tag_id: 1 }]);
});
