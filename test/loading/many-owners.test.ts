import { Model, belongsTo, column, hasMany, preload, recursive } from 'kinrecord';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { numbers } from './rows.js';

const OWNERS = 200_000;

class Owner extends Model {
  @column('integer') declare id: number;
  @column('string') declare code: string;

  @hasMany(() => Item) declare items;
  @hasMany(() => Item, { foreignKey: { anyOf: ['ownerId', 'keeperId'] } }) declare held;
  @hasMany(() => Item, { foreignKey: 'code', primaryKey: 'code' }) declare coded;
  @hasMany(() => Item, { foreignKey: ['ownerId', 'id'], primaryKey: ['id', 'id'], scope: (q) => q.limit(1) })
  declare paired;
  @belongsTo(() => Owner, { foreignKey: 'id' }) declare itself;
}

class Item extends Model {
  @column('integer') declare id: number;
  @column('integer') declare ownerId: number;
  @column('integer') declare keeperId: number;
  @column('string') declare code: string;
}

const context = useDatabase();
const codeOf = (id) => `${'é'.repeat(50)}${id}`;
let owners;

// Every thousandth owner has an item. Its keeper is at the other end of the list, and so in another statement.
beforeAll(async () => {
  const { knex } = context.db;
  await createTables(context.db, {
    owners: { id: 'integer', code: 'string' },
    items: { id: 'integer', owner_id: 'integer indexed', keeper_id: 'integer indexed', code: 'string indexed' },
  });
  await knex.raw(`insert into owners (id, code) select n, concat('${codeOf('')}', n) from ${numbers(OWNERS)}`);
  await knex.raw(
    `insert into items (id, owner_id, keeper_id, code) select id, id, ${OWNERS + 1} - id, code from owners where id % 1000 = 0`,
  );
  owners = await Owner.order('id');
});

const own = (id) => (id % 1000 === 0 ? [id] : []);

test.each([
  ['integer keys', 'items', own],
  ['anyOf', 'held', (id) => [...own(id), ...own(OWNERS + 1 - id)]],
  ['20 MB of text keys', 'coded', own],
])('200,000 owners are preloaded: %s', async (_, name, expected) => {
  const statements = await context.statements(() => preload(owners, name));
  const wrong = owners.filter((owner) => owner[name].loaded.map(({ id }) => id).join() !== expected(owner.id).join());
  expect([owners.length, wrong.length]).toEqual([OWNERS, 0]);
  expect(statements.length).toBeLessThanOrEqual(20);
});

// MySQL reads the whole run of ids as one range, so only scattered ones need several statements there.
test.each([
  ['integer keys', 'items', own],
  ['anyOf', 'held', (id) => [...own(id), ...own(OWNERS + 1 - id)]],
])('133,000 owners with scattered ids are preloaded: %s', async (_, name, expected) => {
  const scattered = (await Owner.order('id')).filter(({ id }) => id % 3 !== 0);
  const statements = await context.statements(() => preload(scattered, name));
  const wrong = scattered.filter(
    (owner) => owner[name].loaded.map(({ id }) => id).join() !== expected(owner.id).join(),
  );
  expect([wrong.length, statements.length]).toEqual([0, 3]);
});

test('composite keys with a limit stay within the parameter limits', async () => {
  const some = await preload(owners.slice(0, 35_000), 'paired');
  expect(some.flatMap((owner) => owner.paired.loaded.map(({ id }) => id - owner.id))).toEqual(Array(35).fill(0));
});

test('a recursive preload starts from more owners than one statement takes', async () => {
  const starts = await preload(owners.slice(0, 21_000), { itself: recursive() });
  expect(starts.filter((owner) => owner.itself.loaded === owner)).toHaveLength(21_000);
});
