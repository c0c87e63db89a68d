import {
  Model,
  belongsTo,
  column,
  habtm,
  hasMany,
  hasManyThrough,
  hasOne,
  hasOneThrough,
  polymorphic,
} from 'kinrecord';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { fill, inTurn, listOf, measure, sorted } from './rows.js';

class InShop extends Model {
  static abstract = true;
  static primaryKey = ['shop', 'number'];
  @column('string') declare shop: string;
  @column('integer') declare number: number;
}

const byOrder = { foreignKey: ['shop', 'orderNumber'] };
const bySubject = { foreignKey: ['shop', 'subjectNumber'] };

class Order extends InShop {
  @column('integer') declare followsNumber;
  @belongsTo(() => Order, { foreignKey: ['shop', 'followsNumber'] }) declare follows;
  @hasMany(() => Order, { foreignKey: ['shop', 'followsNumber'] }) declare followers;
  @hasMany(() => Line, byOrder) declare lines;
  @hasMany(() => Line, { ...byOrder, scope: (q) => q.order('number').offset(1) }) declare laterLines;
  @hasMany(() => Line, { foreignKey: { anyOf: [byOrder.foreignKey, ['shop', 'productNumber']] } }) declare mentions;
  @hasOne(() => Line, { ...byOrder, scope: (q) => q.order({ number: 'desc' }) }) declare lastLine;
  @hasManyThrough(() => Product, { through: 'lines' }) declare products;
  @hasOneThrough(() => Product, { through: 'lastLine', source: 'product' }) declare lastProduct;
  @habtm(() => Product, {
    foreignKey: ['shop', 'order_number'],
    associationForeignKey: ['product_shop', 'product_number'],
  })
  declare gifts;
  @hasMany(() => Memo, { ...bySubject, as: 'subject' }) declare memos;
}

class Line extends InShop {
  @column('integer') declare orderNumber;
  @column('integer') declare productNumber;
  @belongsTo(() => Order, byOrder) declare order;
  @belongsTo(() => Product, { foreignKey: ['shop', 'productNumber'] }) declare product;
}

class Product extends InShop {}

class Memo extends InShop {
  @column('integer') declare subjectNumber;
  @column('string') declare subjectType;
  @polymorphic(() => [Order, Product], bySubject) declare subject;
}

const context = useDatabase();

beforeAll(async () => {
  const keyed = { id: false as const, shop: 'string', number: 'integer' };
  await createTables(context.db, {
    orders: { ...keyed, follows_number: 'integer' },
    lines: { ...keyed, order_number: 'integer', product_number: 'integer' },
    products: keyed,
    memos: { ...keyed, subject_number: 'integer', subject_type: 'string' },
    orders_products: {
      id: false,
      shop: 'string',
      order_number: 'integer',
      product_shop: 'string',
      product_number: 'integer',
    },
  });
  const rows = (columns, ...lists) =>
    lists.map(([label, ...values]) => ({
      shop: label[0],
      number: Number(label[1]),
      ...Object.fromEntries(columns.map((name, index) => [name, values[index]])),
    }));
  await fill(context.db, {
    orders: rows(['follows_number'], ['a1', null], ['a2', 1], ['a3', 2], ['b1', 2], ['b2', null]),
    lines: rows(['order_number', 'product_number'], ['a1', 1, 1], ['a2', 1, 2], ['a3', null, 1], ['b1', 2, 1]),
    products: rows([], ['a1'], ['a2'], ['b1']),
    memos: rows(['subject_number', 'subject_type'], ['a1', 2, 'Order'], ['a2', 2, 'Product'], ['b1', 1, 'Order']),
    orders_products: [{ shop: 'a', order_number: 2, product_shop: 'b', product_number: 1 }],
  });
});

const labels = (answer) => sorted(listOf(answer).map(({ shop, number }) => shop + number)).join(' ');

test.each(
  [
    [Line, 'order', ['a1', 'a1', '', 'b2']],
    [Order, 'follows', ['', 'a1', 'a2', 'b2', '']],
    [Order, 'lines', ['a1 a2', '', '', '', 'b1']],
    [Order, 'laterLines', ['a2', '', '', '', '']],
    [Order, 'mentions', ['a1 a2 a3', 'a2', '', 'b1', 'b1']],
    [Order, 'lastLine', ['a2', '', '', '', 'b1']],
    [Order, 'products', ['a1 a2', '', '', '', 'b1']],
    [Order, 'lastProduct', ['a2', '', '', '', 'b1']],
    [Order, 'gifts', ['', 'b1', '', '', '']],
    [Order, 'memos', ['', 'a1', '', 'b1', '']],
  ].map(([model, name, expected]) => [name, model, expected]),
)('%s matches on every part of the key', async (name: string, model, expected) => {
  const all = model.order('shop', 'number');
  const sizes = expected.map((members) => (members ? members.split(' ').length : 0));
  expect((await inTurn(await all, (owner) => owner[name].reload())).map(labels)).toEqual(expected);
  expect((await Promise.all((await all).map((owner) => owner[name]))).map(labels)).toEqual(expected);

  const { result: owners, statements } = await measure(context.db, () => all.preload(name).withCount(name));
  expect(owners.map((owner) => labels(owner[name].loaded))).toEqual(expected);
  expect(owners.map(({ extras }) => extras[`${name}Count`])).toEqual(sizes);
  expect(statements).toBe(2);

  const pairs = await all.leftJoins(name).pluck('shop', 'number', `${name}.shop`, `${name}.number`);
  const joinedTo = (owner) => pairs.filter((pair) => pair[0] === owner.shop && pair[1] === owner.number && pair[2]);
  expect(owners.map((owner) => labels(joinedTo(owner).map(([, , shop, number]) => ({ shop, number }))))).toEqual(
    expected,
  );
  expect(labels(await all.whereHas(name))).toBe(labels(owners.filter((_, index) => sizes[index] > 0)));
});

test('a polymorphic parent is found by its type and its whole key', async () => {
  const memos = await Memo.order('shop', 'number').preload('subject');
  const subjects = memos.map(({ subject: { loaded } }) => `${loaded.constructor.name} ${labels(loaded)}`);
  expect(subjects).toEqual(['Order a2', 'Product a2', 'Order b1']);
});

test('recursion stays within the key', async () => {
  expect(labels(await (await Order.find(['a', 3])).follows.recursive())).toBe('a1 a2');
  expect(labels(await (await Order.find(['b', 2])).followers.recursive({ maxDepth: 3 }))).toBe('b1');
});

test.each([
  ['asc', ['a1 a2', 'a3 b1', 'b2']],
  ['desc', ['b1 b2', 'a2 a3', 'a1']],
])('batches page over the whole key, %s', async (order, expected) => {
  const batches = [];
  for await (const batch of Order.inBatches({ batchSize: 2, order })) batches.push(labels(batch));
  expect(batches).toEqual(expected);
});
