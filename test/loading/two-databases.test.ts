import { Model, belongsTo, column, connect, hasMany, hasManyThrough, hasOneThrough } from 'kinrecord';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createDatabase, useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { fill, ids, inTurn, listOf, measure, range, sorted } from './rows.js';

class Shopper extends Model {
  @column('integer') declare id: number;
  @hasMany(() => Purchase) declare purchases;
  @hasMany(() => Review) declare reviews;
  @hasManyThrough(() => Product, { through: 'purchases' }) declare products;
  @hasManyThrough(() => Product, { through: 'purchases', source: 'product', scope: (q) => q.distinct() }) declare owned;
  @hasManyThrough(() => Product, {
    through: 'purchases',
    source: 'product',
    scope: (q) => q.order({ price: 'desc' }).limit(2),
  })
  declare dearest;
  @hasOneThrough(() => Product, { through: 'purchases', source: 'product', scope: (q) => q.order('price') })
  declare cheapest;
  @hasManyThrough(() => Purchase, { through: 'products', source: 'firstSales' }) declare firstSales;
  @hasManyThrough(() => Shopper, { through: 'products', source: 'buyers' }) declare peers;
}

class Purchase extends Model {
  @column('integer') declare id: number;
  @column('integer') declare shopperId: number;
  @column('integer') declare productId: number;
  @belongsTo(() => Shopper) declare shopper;
  @belongsTo(() => Product) declare product;
}

class Catalogue extends Model {
  static abstract = true;
  @column('integer') declare id: number;
}

class Product extends Catalogue {
  @column('integer') declare price: number;
  @hasMany(() => Purchase) declare purchases;
  @hasMany(() => Purchase, { scope: (q) => q.limit(1) }) declare firstSales;
  @hasManyThrough(() => Shopper, { through: 'purchases', source: 'shopper' }) declare buyers;
}

class Review extends Catalogue {
  @column('integer') declare shopperId: number;
}

const context = useDatabase();
let second;
let catalogue;

beforeAll(async () => {
  second = await createDatabase();
  catalogue = await connect(second.url, { for: Catalogue });
  await createTables(context.db, { shoppers: {}, purchases: { shopper_id: 'integer', product_id: 'integer' } });
  await createTables(catalogue, { products: { price: 'integer' }, reviews: { shopper_id: 'integer' } });
  const bought = [
    [1, 1],
    [1, 2],
    [1, 2],
    [1, 3],
    [2, 3],
    [2, 9],
  ];
  await fill(context.db, {
    shoppers: range(3).map((id) => ({ id })),
    purchases: bought.map(([shopper_id, product_id], index) => ({ id: index + 1, shopper_id, product_id })),
  });
  await fill(catalogue, {
    products: [20, 10, 30].map((price, index) => ({ id: index + 1, price })),
    reviews: [{ id: 1, shopper_id: 2 }],
  });
});

afterAll(async () => {
  await catalogue?.close();
  await second?.drop();
});

const EXPECTED = {
  reviews: [[], [1], []],
  products: [[1, 2, 2, 3], [3], []],
  owned: [[1, 2, 3], [3], []],
  dearest: [[1, 3], [3], []],
  cheapest: [[2], [3], []],
  firstSales: [[1, 2, 2, 4], [4], []],
  peers: [[1, 1, 1, 1, 1, 1, 2], [1, 2], []],
};

const idsOf = (answer) => sorted(ids(listOf(answer)));

test.each(Object.entries(EXPECTED))('%s is awaited, batched and preloaded alike', async (name, expected) => {
  const all = Shopper.order('id');
  expect((await inTurn(await all, (shopper) => shopper[name].reload())).map(idsOf)).toEqual(expected);
  expect((await inTurn(await all, (shopper) => shopper[name])).map(idsOf)).toEqual(expected);
  expect((await Promise.all((await all).map((shopper) => shopper[name]))).map(idsOf)).toEqual(expected);
  expect((await all.preload(name)).map((shopper) => idsOf(shopper[name].loaded))).toEqual(expected);
});

test.each(['reviews', 'products', 'owned', 'dearest', 'firstSales', 'peers'])(
  '%s is chained and counted alike',
  async (name) => {
    const shoppers = await Shopper.order('id');
    expect((await inTurn(shoppers, (shopper) => shopper[name].all())).map(idsOf)).toEqual(EXPECTED[name]);
    expect(await inTurn(shoppers, (shopper) => shopper[name].count())).toEqual(
      EXPECTED[name].map(({ length }) => length),
    );
  },
);

test('a preload takes one statement in each database', async () => {
  const outer = await measure(context.db, () => measure(catalogue, () => Shopper.preload('products')));
  expect([outer.statements, outer.result.statements]).toEqual([2, 1]);
});

test('order and join records are kept', async () => {
  const shopper = await Shopper.preload('dearest').find(1);
  expect(shopper.dearest.loaded.map((product) => [product.id, shopper.dearest.joinRecord(product).id])).toEqual([
    [3, 4],
    [1, 1],
  ]);
});

test.each([
  ['joins', () => Shopper.joins('products')],
  ['leftJoins', () => Purchase.leftJoins('product')],
  ['whereHas', () => Shopper.whereHas('reviews')],
  ['withCount', () => Shopper.withCount('reviews')],
  ['a subquery', () => Purchase.where({ product: Product.all() })],
])('%s is a clear error', async (_, relation) => {
  await expect(relation().then()).rejects.toThrow(/is in another database than .* Await or preload/);
});
