import { Model, RecordNotFound, StaleRecord, belongsTo, column, hasMany } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { times, useSchema } from './support/schema.js';

const context = useSchema({
  accounts: { balance: 'integer', lock_version: 'integer', entries_count: 'integer default 0', updated_at: 'datetime' },
  entries: { name: 'string', account_id: '-> accounts', lock_version: 'integer' },
});

class Account extends Model {
  @column('integer') declare id;
  @column('integer', { default: 0 }) declare balance;
  @column('integer') declare lockVersion;
  @column('integer', { default: 0 }) declare entriesCount;
  @column('datetime') declare updatedAt;
  @hasMany(() => Entry, { dependent: 'destroy', nestedAttributes: { allowDestroy: true } }) declare entries;
}

class Entry extends Model {
  @column('integer') declare id;
  @column('string') declare name;
  @column('integer') declare accountId;
  @column('integer') declare lockVersion;
  @belongsTo(() => Account, { counterCache: true, touch: true }) declare account;
}

describe('optimistic locking', () => {
  test.each([
    ['update', (account) => account.update({ balance: 2 })],
    ['touch', (account) => account.touch()],
    ['destroy', (account) => account.destroy()],
  ])('refuses the %s of a stale copy, until it is reloaded', async (_, write) => {
    const stale = await Account.create({ entriesAttributes: [{ name: 'a' }] });
    await (await Account.find(stale.id)).update({ balance: 1 });
    const [before, version] = [await context.snapshot(), stale.lockVersion];
    await expect(write(stale)).rejects.toThrow(StaleRecord);
    expect([await context.snapshot(), stale.lockVersion]).toEqual([before, version]);
    await write(await stale.reload());
    expect(await context.snapshot()).not.toEqual(before);
  });

  test('goes by the version that a form sends back', async () => {
    const account = await (await Account.create({})).update({ balance: 1 });
    await expect(account.update({ balance: 2, lockVersion: '0' })).rejects.toThrow(StaleRecord);
    await account.update({ balance: 2, lockVersion: '1' });
    expect(await context.rows('accounts', 'balance', 'lock_version')).toEqual([{ balance: 2, lock_version: 2 }]);
  });

  test.each([{ name: 'late' }, { _destroy: '1' }])(
    'rolls back the owner of a stale nested record given %j',
    async (edit) => {
      const account = await Account.create({ entriesAttributes: [{ name: 'a' }] });
      const { id } = await (await Entry.first()).update({ name: 'b' });
      const before = await context.snapshot();
      await account.reload();
      await expect(
        account.update({ balance: 5, entriesAttributes: [{ id, lockVersion: 0, ...edit }] }),
      ).rejects.toThrow(StaleRecord);
      expect(await context.snapshot()).toEqual(before);
    },
  );

  test("does not take an owner for stale because of its own children's counters and touches", async () => {
    const account = await Account.create({ entriesAttributes: [{ name: 'a' }] });
    const entry = await account.entries.create({ name: 'b' });
    await entry.update({ name: 'c' });
    await account.update({ balance: 1, entriesAttributes: [{ id: entry.id, _destroy: true }, { name: 'd' }] });
    await account.entries.setIds([]);
    await account.entries.create({ name: 'e' });
    expect([account.lockVersion]).toEqual(await context.column('accounts', 'lock_version'));
    await account.destroy();
    expect(await context.count('accounts')).toBe(0);
  });

  test('lets exactly one of several writers at once win', async () => {
    const { id } = await Account.create({});
    const copies = await Promise.all(times(4, () => Account.find(id)));
    const outcomes = await Promise.allSettled(copies.map((copy, index) => copy.update({ balance: index + 1 })));
    expect(outcomes.flatMap((outcome: any) => outcome.reason?.name ?? [])).toEqual(times(3, () => 'StaleRecord'));
  });

  test('takes a null version for 0, and sees bulk updates', async () => {
    await context.db.knex('accounts').insert({ balance: 0 });
    const account = await (await Account.first()).update({ balance: 1 });
    expect(account.lockVersion).toBe(1);
    await Account.updateAll({ balance: 7 });
    await expect(account.update({ balance: 2 })).rejects.toThrow(StaleRecord);
  });
});

describe('pessimistic locking', () => {
  test.each([
    ['a record', (account) => account.lock()],
    ['a relation', ({ id }) => Account.lock().find(id)],
  ])('of %s makes writers take turns', async (_, lock) => {
    const { id } = await Account.create({});
    const copies = await Promise.all(times(6, () => Account.find(id)));
    const deposit = async (copy) => {
      const account = await lock(copy);
      await account.update({ balance: account.balance + 1 });
    };
    await Promise.all(copies.map((copy) => context.db.transaction(() => deposit(copy))));
    expect(await context.column('accounts', 'balance')).toEqual([6]);
  });

  test('refuses to lose an unsaved change, and reports a row that is gone', async () => {
    const account = await Account.create({});
    account.balance = 1;
    await expect(context.db.transaction(() => account.lock())).rejects.toThrow(/would lose the change/);
    account.balance = 0;
    await Account.deleteAll();
    await expect(context.db.transaction(() => account.lock())).rejects.toThrow(RecordNotFound);
  });

  test('is not needed for increment', async () => {
    const { id } = await Account.create({});
    const copies = await Promise.all(times(6, () => Account.find(id)));
    await Promise.all(copies.map((copy) => copy.increment('balance', 2)));
    expect(copies.map(({ balance }) => balance).sort((a, b) => a - b)).toEqual([2, 4, 6, 8, 10, 12]);
  });
});
