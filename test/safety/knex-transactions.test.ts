import { AsyncResource } from 'node:async_hooks';
import { InvalidValue, NotNullViolation, RecordNotUnique, TransactionClosed } from 'kinrecord';
import { beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { Book, Genre, createLibrary, emptyLibrary } from './library.js';
import { observe } from './tools.js';

const context = useDatabase({ pool: { max: 1 } });
beforeAll(() => createLibrary(context.db));
beforeEach(() => emptyLibrary(context.db));

const names = () => Genre.order({ name: 'asc' }).pluck('name');
const stop = () => Promise.reject(new Error('Stop'));

describe('db.current()', () => {
  test('is the pool outside a transaction', () => {
    expect(context.db.current()).toBe(context.db.knex);
  });

  test.each([
    ['a builder', (trx) => trx('genres').insert({ name: 'Knex' })],
    ['raw SQL', (trx) => trx.raw('insert into genres (name) values (?)', ['Knex'])],
    ['transacting', (trx) => context.db.knex('genres').transacting(trx).insert({ name: 'Knex' })],
    ['batchInsert', (trx) => trx.batchInsert('genres', [{ name: 'Knex' }])],
    ['a nested knex transaction', (trx) => trx.transaction((inner) => inner('genres').insert({ name: 'Knex' }))],
    ['using', (trx) => context.db.using(trx, () => Genre.create({ name: 'Knex' }))],
  ])('joins the transaction through %s', async (_, insert) => {
    const work = context.db.transaction(async () => {
      await Genre.create({ name: 'Model' });
      await insert(context.db.current());
      expect(await names()).toEqual(['Knex', 'Model']);
      await stop();
    });
    await expect(work).rejects.toThrow('Stop');
    expect(await names()).toEqual([]);
  });

  test('makes a nested knex transaction a savepoint', async () => {
    await context.db.transaction(async () => {
      const trx = context.db.current();
      await trx('genres').insert({ name: 'Kept' });
      const nested = trx.transaction((inner) => inner('genres').insert({ name: 'Undone' }).then(stop));
      await expect(nested).rejects.toThrow('Stop');
      await expect(trx.transaction()).rejects.toThrow(/needs a function/);
    });
    expect(await names()).toEqual(['Kept']);
  });

  test('from an outer transaction writes in the innermost one, instead of waiting for it', async () => {
    await context.db.transaction(async () => {
      const outer = context.db.current();
      await context.db.transaction(() => outer('genres').insert({ name: 'Undone' }).then(stop)).catch(() => {});
      await context.db.transaction(() => outer('genres').insert({ name: 'Kept' }));
    });
    expect(await names()).toEqual(['Kept']);
  });

  test('brings code from another async context into the transaction, through using', async () => {
    const elsewhere = AsyncResource.bind((trx) => context.db.using(trx, () => Genre.create({ name: 'Novel' })));
    const nested = () => context.db.transaction(() => elsewhere(context.db.current()));
    const work = context.db.transaction(() => nested().then(stop));
    await expect(work).rejects.toThrow('Stop');
    expect(await names()).toEqual([]);
  });

  test('refuses queries once its transaction has ended', async () => {
    const { trx } = await context.db.transaction(() => ({ trx: context.db.current() }));
    await expect(trx('genres').insert({ name: 'Late' })).rejects.toThrow(TransactionClosed);
  });

  test('changes the schema inside a transaction', async () => {
    await context.db.transaction(async () => {
      await context.db.current().schema.createTable('notes', (table) => (table.string('text'), table.string('spare')));
      await context.db.current().schema.alterTable('notes', (table) => table.dropColumn('spare'));
      await Genre.create({ name: 'After' });
    });
    expect([Object.keys(await context.db.knex('notes').columnInfo()), await names()]).toEqual([['text'], ['After']]);
  });
});

describe('db.using()', () => {
  const using = (body) => context.db.knex.transaction((trx) => context.db.using(trx, () => body(trx)));

  function listen() {
    const events: string[] = [];
    observe(Genre, {
      afterCommit: async ({ name }) => void events.push(`commit ${name} of ${await Genre.count()}`),
      afterRollback: ({ name }) => void events.push(`rollback ${name}`),
    });
    return events;
  }

  test("commits with knex's transaction, and only then runs afterCommit", async () => {
    const events = listen();
    await context.db.knex.transaction(async (trx) => {
      await context.db.using(trx, () => Genre.create({ name: 'Novel' }));
      expect(await context.db.using(trx, async () => context.db.current() === trx)).toBe(true);
      expect([await trx('genres').pluck('name'), events]).toEqual([['Novel'], []]);
    });
    await vi.waitFor(() => expect(events).toEqual(['commit Novel of 1']));
  });

  test.each([
    ['an error', stop],
    ['trx.rollback()', (trx) => trx.rollback()],
  ])("rolls back with knex's transaction, after %s", async (_, end) => {
    const events = listen();
    const novel = Genre.new({ name: 'Novel' });
    await using((trx) => novel.save().then(() => end(trx))).catch(() => {});
    await vi.waitFor(() => expect([events, novel.isNew]).toEqual([['rollback Novel'], true]));
    expect(await names()).toEqual([]);
  });

  test('follows the outermost of nested knex transactions', async () => {
    const events = listen();
    const work = context.db.knex.transaction(async (outer) => {
      await outer.transaction((inner) => context.db.using(inner, () => Genre.create({ name: 'Novel' })));
      await stop();
    });
    await expect(work).rejects.toThrow('Stop');
    await vi.waitFor(() => expect(events).toEqual(['rollback Novel']));
  });

  test('keeps each write atomic, and the transaction usable', async () => {
    await using(async () => {
      await Genre.create({ name: 'Novel' });
      await expect(Genre.create({ name: 'Novel' })).rejects.toThrow(RecordNotUnique);
      await expect(Book.create({ title: 'Emma', chaptersAttributes: [{ title: null }] })).rejects.toThrow(
        NotNullViolation,
      );
      await context.db.transaction(() => Genre.create({ name: 'Poetry' }));
    });
    expect([await names(), await Book.count()]).toEqual([['Novel', 'Poetry'], 0]);
  });

  test("rolls knex's own statements back with a nested db.transaction(), and goes on after their errors", async () => {
    const events = listen();
    await using(async (trx) => {
      const twice = (knex) =>
        knex('genres')
          .insert({ name: 'Twice' })
          .then(() => knex('genres').insert({ name: 'Twice' }));
      await expect(context.db.transaction(() => twice(trx))).rejects.toThrow(/insert into/);
      await expect(trx.transaction(twice)).rejects.toThrow(/insert into/);
      await Genre.create({ name: 'Novel' });
    });
    await vi.waitFor(() => expect(events).toEqual(['commit Novel of 1']));
  });

  test.runIf(dialect === 'postgres')('rejects when a swallowed knex error has doomed the transaction', async () => {
    const events = listen();
    const work = using(async (trx) => {
      await Genre.create({ name: 'Novel' });
      await trx('genres')
        .insert({ name: 'Novel' })
        .catch(() => {});
    });
    await expect(work).rejects.toMatchObject({ code: 'TRANSACTION_ABORTED' });
    await vi.waitFor(() => expect(events).toEqual(['rollback Novel']));
  });

  test.runIf(dialect === 'mysql')(
    'keeps writes atomic after a schema change has committed the transaction',
    async () => {
      await using(async (trx) => {
        await trx.schema.createTable('drafts', (table) => table.increments());
        await expect(Book.create({ title: 'Emma', chaptersAttributes: [{ title: null }] })).rejects.toThrow(
          NotNullViolation,
        );
        await Genre.create({ name: 'Novel' });
      });
      expect([await names(), await Book.count()]).toEqual([['Novel'], 0]);
    },
  );

  test('refuses a transaction that has ended, and anything that is not one', async () => {
    const trx = await context.db.knex.transaction();
    await trx.commit();
    await expect(context.db.using(trx, () => Genre.create({ name: 'Late' }))).rejects.toThrow(TransactionClosed);
    await expect(context.db.using(undefined as any, names)).rejects.toThrow(InvalidValue);
    expect(await names()).toEqual([]);
  });
});
