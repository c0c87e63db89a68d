import { inspect } from 'node:util';
import * as kinrecord from 'kinrecord';
import { KinrecordError, Model, belongsTo, column, hasMany, preload, sql } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { beforeAll, describe, expect, test } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { errorOf } from './tools.js';

const SECRET = 'hunter2';

class Account extends Model {
  @column('integer') declare id: number;
  @column('string') declare token: string | null;
  @column('string') declare name: string | null;
  @column('string') declare pin: string | null;
  @column('string') declare age: string | null;
  @column('integer') declare parentId: number | null;

  @hasMany(() => Ghost) declare ghosts: HasMany<typeof Ghost>;
  @belongsTo(() => Ghost, { foreignKey: 'parentId', optional: true }) declare ghost: BelongsTo<typeof Ghost, null>;
}

/** It has no table. */
class Ghost extends Model {
  @column('integer') declare id: number;
  @column('integer') declare accountId: number;
}

class Misfit extends Model {
  static table = 'accounts';
  @column('integer') declare id: number;
  @column('string') declare nickname: string;
}

const context = useDatabase();
beforeAll(async () => {
  await createTables(context.db, {
    accounts(table) {
      table.increments();
      table.string('token').unique();
      table.string('name').notNullable();
      table.string('pin', 4);
      table.integer('age');
      table.integer('parent_id').unsigned().references('accounts.id');
      table.check("name <> 'refused'", [], 'name_allowed');
    },
  });
  const first = await Account.create({ name: 'Ann', token: `it's\n"${SECRET}" for key 'x'` });
  for (const name of ['Bob', 'Cy']) await Account.create({ name, parentId: first.id });
});

const create = (attributes) => Account.create({ name: 'Dee', token: SECRET, ...attributes });
const where = (condition) => Account.where(condition).count();
const onServers = (cases) => (dialect === 'sqlite' ? [] : cases);
const misusedValue = {
  mysql: sql`extractvalue('<a/>', ${`${SECRET}(`}) = 1`,
  postgres: sql`${SECRET}::regconfig is null`,
  sqlite: sql`json_extract('{}', ${SECRET}) = 1`,
}[dialect];

describe('a failed statement', () => {
  test.each([
    ['a duplicate', 'RecordNotUnique', /token/, () => create({ token: `it's\n"${SECRET}" for key 'x'` })],
    ['a missing parent', 'InvalidForeignKey', /foreign key/i, () => create({ parentId: 424242 })],
    ['a parent in use', 'InvalidForeignKey', /dependent/, async () => (await Account.first())!.destroy()],
    ['a null', 'NotNullViolation', /name/, () => create({ name: null })],
    ['a failed check', 'StatementInvalid', /name_allowed/, () => create({ name: 'refused' })],
    ['bad SQL', 'StatementInvalid', /syntax/, () => where(sql`name name ${SECRET}`)],
    ['a value that a function refuses', 'StatementInvalid', /Account/, () => where(misusedValue)],
    ['a missing table', 'DefinitionError', /Ghost.*ghosts/, () => Ghost.count()],
    ['a missing column', 'DefinitionError', /nickname/, () => Misfit.create({ nickname: SECRET })],
    ...onServers([
      ['a long value', 'InvalidValue', /too long/, () => create({ pin: SECRET })],
      ['a value of the wrong type', 'InvalidValue', /integer/, () => create({ age: SECRET })],
    ]),
  ])('over %s throws %s, with no bound value anywhere in it', async (_, name, message, work) => {
    const error = await errorOf(work());
    expect(error.constructor).toBe(kinrecord[name]);
    expect(error.message).toMatch(message);
    expect(error.message).toMatch(/Account|Ghost|Misfit/);
    expect(error.cause).toMatchObject({ code: expect.any(String) });
    expect(inspect(error, { depth: null, showHidden: true }) + JSON.stringify(error)).not.toMatch(/hunter2|424242/);
  });

  test('through knex that dooms a transaction leaves no bound value in our error', async ({ skip }) => {
    skip(dialect !== 'postgres');
    const insert = () => context.db.current()('accounts').insert({ name: null, token: SECRET });
    const error = await errorOf(context.db.transaction(() => insert().catch(() => {})));
    expect(error.code).toBe('TRANSACTION_ABORTED');
    expect(inspect(error, { depth: null, showHidden: true })).not.toContain(SECRET);
  });
});

test('an error about a record does not print the record', async () => {
  const error = await errorOf(create({ parentId: 'abc' }));
  expect([error.code, error.record.token]).toEqual(['RECORD_INVALID', SECRET]);
  expect(inspect(error, { depth: null }) + JSON.stringify(error)).not.toContain(SECRET);
});

test('every error class has its name, and a code made from it', () => {
  const classes = Object.entries<any>(kinrecord).filter(([, value]) => value.prototype instanceof KinrecordError);
  expect(new kinrecord.RecordNotFound('').code).toBe('RECORD_NOT_FOUND');
  for (const [name, { prototype }] of classes)
    expect([prototype.name, prototype.code.replaceAll('_', '')]).toEqual([name, name.toUpperCase()]);
});

describe("the stack reaches the caller's function", () => {
  const children = () => Account.whereNot({ parentId: null });

  test.each([
    ['an awaited relation', () => Ghost.all()],
    ['a finder', () => Ghost.find(1)],
    ['a record that is not found', () => Account.find(424242)],
    ['a calculation', () => Ghost.count()],
    ['a preload', () => Account.preload('ghosts')],
    ['two preloads', () => Account.preload(['ghosts', 'ghost'])],
    ['a preload of records in hand', (accounts) => preload(accounts, 'ghosts')],
    ['a lazy collection', ([account]) => account.ghosts],
    ['a lazy record', ([account]) => account.ghost],
    ['a narrowed collection', ([account]) => account.ghosts.limit(1)],
    ['lazy loads in a batch', (accounts) => Promise.all(accounts.map((account) => account.ghosts))],
    ['a batch of records', () => Ghost.findEach().next()],
    ['a save', () => create({ name: null })],
    ['a push', ([account]) => account.ghosts.push(Ghost.new({}))],
    ['a bulk write', () => Ghost.where({ id: 1 }).deleteAll()],
    ['a save in a savepoint', () => context.db.transaction(() => context.db.transaction(() => create({ name: null })))],
  ])('from %s', async (_, work) => {
    const accounts = await children();
    async function theCaller() {
      await work(accounts);
    }
    const error = await errorOf(theCaller());
    expect(error).toBeInstanceOf(KinrecordError);
    expect(error.stack).toMatch(/theCaller .*errors\.test\.ts:\d+/);
  });

  test('of each load that shared one statement', async () => {
    const [bob, cy] = await children();
    const firstCaller = async () => (await bob.ghosts).length;
    const secondCaller = async () => (await cy.ghosts).length;
    let errors;
    const statements = await context.statements(async () => {
      errors = await Promise.all([errorOf(firstCaller()), errorOf(secondCaller())]);
    });
    expect(statements).toHaveLength(1);
    expect(errors.map(({ stack }) => stack.match(/\w+Caller/g))).toEqual([['firstCaller'], ['secondCaller']]);
  });
});
