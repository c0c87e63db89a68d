import { Model, RecordInvalid, belongsTo, column, hasMany, preload, recursive, validates } from 'kinrecord';
import { beforeAll, describe, expect, test } from 'vitest';
import { dialect } from '../support/database.js';
import { times, useSchema, watch } from './support/schema.js';

const context = useSchema({
  nodes: { name: 'string', parent_id: '-> nodes', twin_id: '-> nodes' },
  users: { name: 'string' },
  addresses: { name: 'string', user_id: '-> users' },
});

beforeAll(() =>
  context.db.knex.schema.alterTable('users', (table) => {
    table.integer('home_id').unsigned().references('id').inTable('addresses');
  }),
);

function tree(children = {}, twins = {}): any {
  class Node extends Model {
    @column('integer') declare id;
    @column('string') @validates({ presence: true }) declare name;
    @column('integer') declare parentId;
    @column('integer') declare twinId;
    @belongsTo(() => Node, { optional: true }) declare parent;
    @belongsTo(() => Node, { optional: true }) declare twin;
    @hasMany(() => Node, { foreignKey: 'parentId', dependent: 'destroy', ...children }) declare children;
    @hasMany(() => Node, { foreignKey: 'twinId', dependent: 'destroy', ...twins }) declare twins;
  }
  return Node;
}

function grow(node, depth) {
  for (const side of depth > 0 ? 'lr' : '') grow(node.children.build({ name: node.name + side }), depth - 1);
  return node;
}

const parentsByName = async () =>
  Object.fromEntries(
    (
      await context.db
        .knex('nodes as n')
        .leftJoin('nodes as p', 'p.id', 'n.parent_id')
        .select('n.name', 'p.name as parent')
    ).map(({ name, parent }) => [name, parent]),
  );

describe.each([
  ['without callbacks', false],
  ['with callbacks', true],
])('a tree under enforced foreign keys, %s', (_, listens) => {
  async function seed() {
    const Node = tree();
    const root = await grow(Node.new({ name: '.' }), 3).save();
    const log = listens ? watch(Node, 'afterDestroy') : undefined;
    async function expectGone(count = 15) {
      expect(await context.count('nodes')).toBe(15 - count);
      if (log) expect([log.length, new Set(log).size]).toEqual([count, count]);
    }
    return { Node, root, expectGone };
  }

  test('is destroyed from its root', async () => {
    const { Node, root, expectGone } = await seed();
    await (await Node.find(root.id)).destroy();
    await expectGone();
  });

  test.each(['asc', 'desc'])('is destroyed by destroyAll, in %s order', async (direction) => {
    const { Node, expectGone } = await seed();
    const destroyed = await Node.order({ id: direction }).destroyAll();
    expect(destroyed.map((node) => node.isDestroyed)).toEqual(times(15, () => true));
    await expectGone();
  });

  test('loses only the subtrees that destroyAll names, where one lies inside another', async () => {
    const { Node, expectGone } = await seed();
    await Node.where({ name: ['.l', '.lrl', '.rr'] }).destroyAll();
    await expectGone(10);
  });

  test('is destroyed when rows are reached by two ways', async () => {
    const { Node, root, expectGone } = await seed();
    for (const [name, twin] of [
      ['.rll', '.l'],
      ['.l', '.rr'],
      ['.lll', '.'],
    ])
      await Node.where({ name }).updateAll({ twinId: (await Node.findBy({ name: twin })).id });
    await root.destroy();
    await expectGone();
  });

  test('is destroyed when a row is its own parent', async () => {
    const { root, expectGone } = await seed();
    await root.update({ parent: root });
    await root.destroy();
    await expectGone();
  });

  test('is destroyed when its parents form a ring', async () => {
    const { Node, root, expectGone } = await seed();
    await root.update({ parent: await Node.findBy({ name: '.lr' }) });
    await root.destroy();
    await expectGone();
  });
});

test('a tree is inserted and deleted one level a statement', async () => {
  const root = grow(tree().new({ name: '.' }), 5);
  expect(await context.writes(() => root.save())).toEqual(times(6, () => 'insert nodes'));
  const parents = await parentsByName();
  expect(Object.keys(parents)).toHaveLength(63);
  for (const [name, parent] of Object.entries(parents)) expect(parent ?? '').toBe(name.slice(0, -1));
  expect(await context.writes(() => root.destroy())).toEqual(times(6, () => 'delete nodes'));
});

describe('a chain of 5,000', () => {
  function chain(Node, length = 5000) {
    const nodes = [Node.new({ name: '0' })];
    while (nodes.length < length) nodes.push(nodes.at(-1).children.build({ name: `${nodes.length}` }));
    return nodes;
  }

  test('is saved from its root, edited at its end, and destroyed', async () => {
    const Node = tree({ autosave: true }, { dependent: undefined });
    const nodes = chain(Node);
    await nodes[0].save();
    expect(await parentsByName()).toEqual(Object.fromEntries(times(5000, (n) => [n, n ? `${n - 1}` : null])));

    const [root] = await preload([await Node.find(nodes[0].id)], { children: recursive() });
    let last = root;
    while (last.children.loaded.length > 0) [last] = last.children.loaded;
    last.name = 'last';
    expect(await context.writes(() => root.save())).toEqual(['update nodes']);

    await root.destroy();
    expect([await context.count('nodes'), last.isDestroyed]).toEqual([0, true]);
  });

  // These two are about the JavaScript stack, so one database is enough.
  test.runIf(dialect === 'sqlite')('is saved from its end', async () => {
    const Node = tree();
    let node = null;
    for (let n = 0; n < 5000; n++) node = Node.new({ name: `${n}`, parent: node });
    await node.save();
    expect(await parentsByName()).toEqual(Object.fromEntries(times(5000, (n) => [n, n ? `${n - 1}` : null])));
  });

  test.runIf(dialect === 'sqlite')('reports an invalid record at its end', async () => {
    const nodes = chain(tree());
    nodes.at(-1).name = '';
    await expect(nodes[0].save()).rejects.toThrow(RecordInvalid);
    expect(await context.count('nodes')).toBe(0);
  });
});

describe('new records that point at each other', () => {
  test('get their keys, also one that points at itself', async () => {
    const Node = tree();
    const [a, b, c] = ['a', 'b', 'c'].map((name) => Node.new({ name }));
    a.assign({ parent: b, twin: a });
    b.assign({ parent: c });
    c.assign({ parent: a });
    await a.save();
    expect(await parentsByName()).toEqual({ a: 'b', b: 'c', c: 'a' });
    expect(await context.column('nodes', 'twin_id', { name: 'a' })).toEqual([a.id]);
    expect([a, b, c].map((node) => node.changes)).toEqual([{}, {}, {}]);
  });

  test('get their keys as siblings', async () => {
    const root = tree().new({ name: 'root' });
    const [a, b] = ['a', 'b'].map((name) => root.children.build({ name }));
    a.twin.set(b);
    b.twin.set(a);
    await root.save();
    expect(await context.rows('nodes', 'name', 'parent_id', 'twin_id')).toEqual([
      { name: 'a', parent_id: root.id, twin_id: b.id },
      { name: 'b', parent_id: root.id, twin_id: a.id },
      { name: 'root', parent_id: null, twin_id: null },
    ]);
  });

  class User extends Model {
    @column('integer') declare id;
    @column('string') declare name;
    @column('integer') declare homeId;
    @belongsTo(() => Address, { optional: true }) declare home;
    @hasMany(() => Address, { dependent: 'destroy' }) declare addresses;
  }

  class Address extends Model {
    @column('integer') declare id;
    @column('string') declare name;
    @column('integer') declare userId;
    @belongsTo(() => User) declare user;
  }

  test.each(['user', 'home', 'other'])('are saved across tables from the %s, and destroyed', async (start) => {
    const user = User.new({ name: 'ann' });
    const [home, other] = ['home', 'other'].map((name) => user.addresses.build({ name }));
    user.home.set(home);
    await { user, home, other }[start].save();
    expect(await context.column('users', 'home_id')).toEqual([home.id]);
    expect(await context.column('addresses', 'user_id')).toEqual([user.id, user.id]);
    await user.destroy();
    expect([await context.count('users'), await context.count('addresses')]).toEqual([0, 0]);
  });
});
