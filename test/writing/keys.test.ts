import { Model, RecordNotFound, belongsTo, column, habtm, hasMany, hasManyThrough, hasOne } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { dialect } from '../support/database.js';
import { createNamed, namesOf, useSchema } from './support/schema.js';

const bytes = (table, name) =>
  table.specificType(name, { mysql: 'binary(16)', postgres: 'bytea', sqlite: 'blob' }[dialect]);
const uuid = (n) => `00ff0000-0000-4000-8000-${String(n).padStart(12, '0')}`;

// `parts` are the key's properties, and `keyOf` gives the nth key's values.
describe.each([
  {
    kind: 'text',
    parts: ['id'],
    type: ['string'],
    define: (table, name) => table.string(name),
    keyOf: (n) => [`0${n}'?`],
  },
  { kind: 'binary UUID', parts: ['id'], type: ['uuid', { binary: true }], define: bytes, keyOf: (n) => [uuid(n)] },
  {
    kind: 'BIGINT',
    parts: ['id'],
    type: ['bigint'],
    define: (table, name) => table.bigInteger(name),
    keyOf: (n) => [2n ** 60n + BigInt(n)],
  },
  {
    kind: 'composite',
    parts: ['zone', 'code'],
    type: ['integer'],
    define: (table, name) => table.integer(name),
    keyOf: (n) => [n % 2, n >> 1],
  },
])('$kind keys', ({ parts, type, define, keyOf }) => {
  const columnsFor = (side) => parts.map((part) => `${side}_${part}`);
  const keyFor = (side) => parts.map((part) => side + part[0].toUpperCase() + part.slice(1));
  const tableWith = (keyed, references) => (table) => {
    for (const part of keyed ? parts : []) define(table, part).notNullable();
    if (keyed) table.primary(parts);
    table.string('name');
    table.integer('items_count');
    for (const side of references) {
      for (const name of columnsFor(side)) define(table, name);
      table.foreign(columnsFor(side)).references(parts).inTable(`${side}s`);
    }
  };
  const context = useSchema({
    shops: tableWith(true, []),
    items: tableWith(true, ['shop']),
    signs: tableWith(true, ['shop']),
    tags: tableWith(true, []),
    shops_tags: tableWith(false, ['shop', 'tag']),
    badges: tableWith(true, ['shop', 'tag']),
  });

  let made = 0;
  class Keyed extends Model {
    static abstract = true;
    static primaryKey = parts;
    @column('string') declare name;
  }
  parts.forEach((part, index) =>
    (column as any)(type[0], { ...(type[1] as object), default: () => keyOf(index === 0 ? ++made : made)[index] })(
      Keyed.prototype,
      part,
    ),
  );
  const toShop = { foreignKey: keyFor('shop') };
  class Shop extends Keyed {
    @column('integer', { default: 0 }) declare itemsCount;
    @hasMany(() => Item, { ...toShop, dependent: 'nullify', nestedAttributes: { allowDestroy: true } }) declare items;
    @hasOne(() => Sign, { ...toShop, dependent: 'destroy' }) declare sign;
    @habtm(() => Tag, { foreignKey: columnsFor('shop'), associationForeignKey: columnsFor('tag') }) declare tags;
    @hasMany(() => Badge, { ...toShop, dependent: 'destroy' }) declare badges;
    @hasManyThrough(() => Tag, { through: 'badges', source: 'tag', unique: true }) declare awards;
  }
  class Item extends Keyed {
    @belongsTo(() => Shop, { ...toShop, optional: true, counterCache: true, touch: true }) declare shop;
  }
  class Sign extends Keyed {}
  class Tag extends Keyed {}
  class Badge extends Keyed {
    @belongsTo(() => Shop, toShop) declare shop;
    @belongsTo(() => Tag, { foreignKey: keyFor('tag') }) declare tag;
  }
  for (const [model, side] of [
    [Item, 'shop'],
    [Sign, 'shop'],
    [Badge, 'shop'],
    [Badge, 'tag'],
  ] as any)
    for (const property of keyFor(side)) (column as any)(...type)(model.prototype, property);

  const idOf = (record) => (parts.length === 1 ? record.id : parts.map((part) => record[part]));
  const asText = (id) => (Array.isArray(id) ? id.map(String) : String(id));

  /** The names of a shop's members, by plain SQL. */
  function stored(shopName, table, via?) {
    const on = (side, from, to) =>
      Object.fromEntries(parts.map((part) => [`${from}.${side}_${part}`, `${to}.${part}`]));
    const query = context.db.knex(table);
    if (via) query.join(via, on('tag', via, table));
    return query
      .join('shops', on('shop', via ?? table, 'shops'))
      .where('shops.name', shopName)
      .orderBy(`${table}.name`)
      .pluck(`${table}.name`);
  }

  test.each([
    ['hasMany', 'items', Item, 'items', undefined],
    ['habtm', 'tags', Tag, 'tags', 'shops_tags'],
    ['through', 'awards', Tag, 'tags', 'badges'],
  ])('work with every writer of a %s', async (_, name, Target, table, via) => {
    const [other] = await createNamed(Shop, 'other');
    await other[name].create({ name: 'z' });
    const [a, b, c] = await createNamed(Target, 'a', 'b', 'c');
    const shop = await Shop.find(idOf(await Shop.create({ name: 'shop', [name]: [a, Target.new({ name: 'd' })] })));
    async function expectAfter(work, names) {
      await work;
      expect([await stored('shop', table, via), namesOf(await shop[name])]).toEqual([names.split(''), names.split('')]);
      if (name === 'items')
        expect(await context.column('shops', 'items_count', { name: 'shop' })).toEqual([names.length]);
    }
    await expectAfter(undefined, 'ad');
    await expectAfter(shop[name].push(b, await Target.find(idOf(a))), 'abd');
    await expectAfter(shop[name].setIds([b, c, c].map((record) => asText(idOf(record)))), 'bc');
    await expect(shop[name].setIds([idOf(Target.new())])).rejects.toThrow(RecordNotFound);
    await expectAfter(shop.update({ [`${name.slice(0, -1)}Ids`]: [a, b, c].map(idOf) }), 'abc');
    await expectAfter(shop[name].delete(a), 'bc');
    await expectAfter(shop[name].destroy(b), 'c');
    await expectAfter(shop[name].clear(), '');
    expect(await stored('other', table, via)).toEqual(['z']);
  });

  test('work with nested attributes, hasOne, resetCounters and dependents', async () => {
    const created = await Shop.create({
      name: 'shop',
      itemsAttributes: [{ name: 'a' }, { name: 'b' }],
      sign: Sign.new({ name: 'old' }),
    });
    const [a, b] = created.items.loaded.map((item) =>
      Object.fromEntries(parts.map((part) => [part, String(item[part])])),
    );
    const shop = await Shop.find(idOf(created));
    await shop.update({
      itemsAttributes: [
        { ...a, name: 'edited' },
        { ...b, _destroy: '1' },
      ],
      sign: Sign.new({ name: 'new' }),
    });
    expect([await stored('shop', 'items'), await context.column('signs')]).toEqual([['edited'], ['new']]);

    await Shop.updateAll({ itemsCount: 9 });
    await Shop.resetCounters(idOf(shop));
    expect(await context.column('shops', 'items_count')).toEqual([1]);

    await shop.tags.push(await shop.awards.create({ name: 't' }));
    await shop.destroy();
    const left = Object.entries<any>(await context.snapshot()).filter(([, rows]) => rows.length > 0);
    expect(left.map(([table]) => table)).toEqual(['items', 'tags']);
  });
});

describe('anyOf', () => {
  const context = useSchema({
    users: { name: 'string', tasks_count: 'integer default 0' },
    tasks: { name: 'string', owner_id: '-> users', assignee_id: '-> users' },
  });

  async function seed(dependent?, counterCache = false) {
    class User extends Model {
      @column('integer') declare id;
      @column('string') declare name;
      @column('integer', { default: 0 }) declare tasksCount;
      @hasMany(() => Task, { foreignKey: { anyOf: ['ownerId', 'assigneeId'] }, dependent }) declare tasks;
    }
    class Task extends Model {
      @column('integer') declare id;
      @column('string') declare name;
      @column('integer') declare ownerId;
      @column('integer') declare assigneeId;
      @belongsTo(() => User, { optional: true }) declare owner;
      @belongsTo(() => User, { optional: true, counterCache }) declare assignee;
    }
    const [ann, bob] = await createNamed(User, 'ann', 'bob');
    const pairs = { a: [ann, bob], b: [bob, ann], c: [ann, ann], d: [bob, bob] };
    const tasks: any = {};
    for (const [name, [owner, assignee]] of Object.entries(pairs))
      tasks[name] = await Task.create({ name, owner, assignee });
    const initial = (id) => ({ [ann.id]: 'A', [bob.id]: 'B' })[id] ?? '-';
    const keys = async () =>
      (await context.rows('tasks'))
        .map((row) => `${row.name}:${initial(row.owner_id)}${initial(row.assignee_id)}`)
        .join(' ');
    return { User, Task, ann, bob, tasks, keys };
  }

  test('build, create and push set the first key', async () => {
    const { ann, tasks, keys } = await seed();
    await ann.tasks.create({ name: 'e' });
    await ann.tasks.push(tasks.d);
    ann.tasks.build({ name: 'f' });
    await ann.save();
    expect(await keys()).toBe('a:AB b:BA c:AA d:AB e:A- f:A-');
  });

  test('a member by the second key stays as it is when it is listed again', async () => {
    const { ann, tasks, keys } = await seed();
    await ann.tasks.setIds([tasks.b.id]);
    expect(await keys()).toBe('a:-B b:BA c:-- d:BB');
  });

  describe.each([false, true])('with counterCache: %s', (counterCache) => {
    test.each([
      ['delete', ({ ann, tasks }) => ann.tasks.delete(Object.values(tasks))],
      ['clear', ({ ann }) => ann.tasks.clear()],
      ['replace', ({ ann }) => ann.tasks.replace([])],
      ["the owner's destroy", ({ ann }) => ann.destroy()],
    ])('%s clears only the keys that point at the owner', async (_, write) => {
      const seeded = await seed('nullify', counterCache);
      await write(seeded);
      expect(await seeded.keys()).toBe('a:-B b:B- c:-- d:BB');
      expect(await context.column('users', 'tasks_count', { name: 'bob' })).toEqual([counterCache ? 2 : 0]);
    });

    test.each(['destroy', 'deleteAll'])("dependent: '%s' removes each row once", async (dependent) => {
      const { Task, ann, keys } = await seed(dependent, counterCache);
      const destroyed = [];
      Task.observe({ afterDestroy: (task) => destroyed.push(task) });
      await ann.destroy();
      expect([await keys(), namesOf(destroyed)]).toEqual(['d:BB', dependent === 'destroy' ? ['a', 'b', 'c'] : []]);
      expect(await context.column('users', 'tasks_count')).toEqual([counterCache ? 1 : 0]);
    });

    test.each([
      ['destroy', ''],
      ['nullify', 'a:-- b:-- c:-- d:--'],
    ])("dependent: '%s' deals with a row whose two owners go together", async (dependent, expected) => {
      const { User, keys } = await seed(dependent, counterCache);
      await User.destroyAll();
      expect(await keys()).toBe(expected);
    });
  });
});
