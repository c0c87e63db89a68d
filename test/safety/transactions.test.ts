import { setTimeout as sleep } from 'node:timers/promises';
import {
  InvalidForeignKey,
  InvalidValue,
  NotNullViolation,
  RecordNotUnique,
  Rollback,
  TransactionAborted,
  TransactionClosed,
  sql,
} from 'kinrecord';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { dialect, useDatabase } from '../support/database.js';
import { Author, Book, Chapter, Genre, Tag, Tagging } from './library.js';
import { contentsOf, createLibrary, createMany, emptyLibrary, range, wrongCounters } from './library.js';
import { connectionsInUse, gate, knexConfig, observe, open } from './tools.js';

// With one connection, any statement that left its transaction would wait for ever.
const context = useDatabase({ pool: { max: 1 } });
beforeAll(() => createLibrary(context.db));
beforeEach(() => emptyLibrary(context.db));

const genre = (name) => Genre.create({ name });
const names = () => Genre.order({ name: 'asc' }).pluck('name');
const failing = (work) =>
  context.db.transaction(async () => {
    await work();
    throw new Error('Stop');
  });

describe('a transaction', () => {
  test('commits, and gives the result of its body', async () => {
    const created = await context.db.transaction(() => genre('Novel'));
    expect(await context.rows('genres', 'id', 'name')).toEqual([{ id: created.id, name: 'Novel' }]);
  });

  test('awaits a relation that its body returns, inside itself', async () => {
    const seen = await context.statements(() => context.db.transaction(() => Genre.all()), { all: true });
    expect(seen.map((sql) => sql.split(' ')[0])).toEqual(['begin', 'select', 'commit']);
  });

  test('sends nothing when its body does not', async () => {
    expect(await context.statements(() => context.db.transaction(() => 1), { all: true })).toEqual([]);
  });

  test('reaches helpers and timers that were not handed it', async () => {
    const later = () => new Promise((resolve) => setTimeout(() => resolve(genre('Novel'))));
    await expect(failing(later)).rejects.toThrow('Stop');
    expect(await names()).toEqual([]);
  });

  test.each([new Error('Stop'), 'text', undefined, null])(
    'rolls back and rejects when its body throws %s',
    async (thrown) => {
      const work = context.db.transaction(async () => {
        await genre('Novel');
        throw thrown;
      });
      await expect(work).rejects.toBe(thrown);
      expect(await names()).toEqual([]);
      expect(connectionsInUse(context.db)).toBe(0);
    },
  );

  test('ends quietly on Rollback, and its records are new again', async () => {
    const novel = Genre.new({ name: 'Novel' });
    const result = await context.db.transaction(async () => {
      await novel.save();
      throw new Rollback();
    });
    expect([result, novel.isNew, novel.id, await names()]).toEqual([undefined, true, null, []]);
  });

  test('waits its turn when the pool is full', async () => {
    await Promise.all(range(10).map((n) => context.db.transaction(() => context.db.transaction(() => genre(`G${n}`)))));
    expect(await Genre.count()).toBe(10);
  });

  test.each([
    [[undefined], /takes a function/],
    [[() => {}, { retry: 1 }], /no option 'retry'.*retries/],
    [[() => {}, { retries: -1 }], /whole number/],
    [[() => {}, { isolation: 'snapshot' }], /'read committed'/],
  ])('refuses the arguments %j', async (args, message) => {
    const error = await (context.db.transaction as any)(...args).catch((error) => error);
    expect(error).toBeInstanceOf(InvalidValue);
    expect(error.message).toMatch(message);
  });
});

describe('a nested transaction', () => {
  test('rolls back alone, on an error or on Rollback', async () => {
    await context.db.transaction(async () => {
      await genre('A');
      await expect(failing(() => genre('B'))).rejects.toThrow('Stop');
      await context.db.transaction(async () => {
        await genre('C');
        await context.db.transaction(async () => {
          await genre('D');
          throw new Rollback();
        });
      });
    });
    expect(await names()).toEqual(['A', 'C']);
  });

  test('rolls back with the outer one', async () => {
    await expect(failing(() => context.db.transaction(() => genre('A')))).rejects.toThrow('Stop');
    expect(await names()).toEqual([]);
  });

  test('does not take with it what the outer one wrote meanwhile', async () => {
    const started = gate();
    await context.db.transaction(async () => {
      const inner = failing(async () => {
        await genre('Inner');
        started.open();
        await sleep(20);
      }).catch(() => {});
      await started.opened;
      await Promise.all([
        inner,
        Genre.insertAll([{ name: 'Bulk' }]),
        context.db.current()('genres').insert({ name: 'Knex' }),
      ]);
    });
    expect(await names()).toEqual(['Bulk', 'Knex']);
  });

  test('that awaits a query of the outer one fails, instead of waiting for ever', async () => {
    const db = await open(knexConfig(context.url, { acquireConnectionTimeout: 1000 }));
    await db.transaction(async () => {
      const entered = gate();
      const outer = entered.opened.then(names);
      const nested = db.transaction(() => (entered.open(), outer));
      await expect(nested).rejects.toThrow(/await the query before/);
      await genre('After');
    });
    expect(await names()).toEqual(['After']);
  });

  test('cannot change the isolation level', async () => {
    const work = context.db.transaction(() => context.db.transaction(names, { isolation: 'serializable' }));
    await expect(work).rejects.toThrow(/outermost/);
  });
});

describe('saves at once in one transaction', () => {
  test('all arrive', async () => {
    const author = await Author.create({ name: 'Austen' });
    const write = (n) =>
      author.books.create({ title: `Book ${n}`, chaptersAttributes: [{ title: 'One' }, { title: 'Two' }] });
    await context.db.transaction(() => Promise.all(range(20).map(write)));
    expect([await Book.count(), await Chapter.count(), author.booksCount]).toEqual([20, 40, 20]);
    expect(await wrongCounters(context.db)).toEqual([]);
  });

  test('fail one by one', async () => {
    const write = (n) => Book.create({ title: `Book ${n}`, chaptersAttributes: [{ title: n % 2 ? null : 'One' }] });
    const outcomes = await context.db.transaction(() => Promise.allSettled(range(6).map(write)));
    expect(outcomes.map(({ status }) => status === 'fulfilled')).toEqual([true, false, true, false, true, false]);
    expect(await Book.order({ title: 'asc' }).pluck('title')).toEqual(['Book 0', 'Book 2', 'Book 4']);
  });

  test('leave nothing when one fails the transaction while others still wait', async () => {
    let saves;
    const work = context.db.transaction(() => Promise.all((saves = ['A', 'A', 'B', 'C', 'D'].map(genre))));
    await expect(work).rejects.toThrow(RecordNotUnique);
    await Promise.allSettled(saves);
    expect(await names()).toEqual([]);
  });
});

describe('an association write that fails in a transaction leaves nothing, and the transaction goes on', () => {
  const boom = () => {
    throw new Error('Boom');
  };

  test.each([
    ['push', NotNullViolation, (book) => book.chapters.push(Chapter.new({ title: 'Two' }), Chapter.new({}))],
    [
      'habtm push',
      RecordNotUnique,
      (book) => book.genres.push(Genre.new({ name: 'New' }), Genre.new({ name: 'Genre 1' })),
    ],
    ['replace', NotNullViolation, (book) => book.chapters.replace([Chapter.new({})])],
    ['hasOne create', NotNullViolation, (book) => book.cover.create({})],
    [
      'nested attributes',
      NotNullViolation,
      (book) => book.update({ genreIds: [], chaptersAttributes: [{ title: null }] }),
    ],
    ['setIds', 'Boom', (book, tags) => (observe(Tagging, { afterCreate: boom }), book.tags.setIds([tags[1].id]))],
    ['clear', 'Boom', (book) => (observe(Chapter, { afterDestroy: boom }), book.chapters.clear())],
    ['destroy', 'Boom', (book) => (observe(Book, { afterDestroy: boom }), book.destroy())],
  ])('%s', async (_, failure, write) => {
    const [genres, tags] = [await createMany(Genre, 2), await createMany(Tag, 2)];
    const book = await Book.create({
      title: 'Emma',
      genreIds: [genres[0].id],
      tagIds: [tags[0].id],
      chaptersAttributes: [{ title: 'One' }],
    });
    await book.cover.create({ colour: 'Red' });
    const before = await contentsOf(context.db);
    await context.db.transaction(async () => {
      await Author.create({ name: 'Before' });
      await expect(write(book, tags)).rejects.toThrow(failure);
      await Author.create({ name: 'After' });
    });
    const authors = ['Before', 'After'].map((name) => expect.objectContaining({ name }));
    expect(await contentsOf(context.db)).toEqual({ ...before, authors });
  });
});

describe('a query that outlives its transaction', () => {
  test.each([
    ['read', () => Genre.count()],
    ['save', () => genre('Late')],
    ['knex query', () => context.db.current()('genres').insert({ name: 'Late' })],
  ])('is refused, as a %s', async (_, query) => {
    for (const ending of [async () => {}, () => Promise.reject(new Rollback())]) {
      const ended = gate();
      let late;
      await context.db.transaction(async () => {
        await Genre.count();
        late = ended.opened.then(query);
        await ending();
      });
      ended.open();
      await expect(late).rejects.toThrow(TransactionClosed);
    }
    expect(await names()).toEqual([]);
  });

  test('joins the outer transaction if only its savepoint has ended', async () => {
    const work = failing(async () => {
      const ended = gate();
      let late!: Promise<unknown>;
      await context.db.transaction(() => void (late = ended.opened.then(() => genre('Late'))));
      ended.open();
      await late;
      expect(await names()).toEqual(['Late']);
    });
    await expect(work).rejects.toThrow('Stop');
    expect(await names()).toEqual([]);
  });
});

describe('commit callbacks', () => {
  test('run after the outermost commit, outside the transaction, for what was kept', async () => {
    const events: string[] = [];
    observe(Genre, {
      afterCommit: async ({ name }) =>
        void events.push(`commit ${name} ${(await Author.create({ name })).isPersisted}`),
      afterRollback: ({ name }) => void events.push(`rollback ${name}`),
    });
    await context.db.transaction(async () => {
      await context.db.transaction(() => genre('Kept'));
      await failing(() => genre('Undone')).catch(() => {});
      events.push('end of body');
    });
    expect(events).toEqual(['rollback Undone', 'end of body', 'commit Kept true']);
  });

  test.each([new Error('Mail is down'), new Rollback()])(
    'that throw %s reject, though the rows stay',
    async (error) => {
      observe(Genre, { afterCommit: () => Promise.reject(error) });
      await expect(context.db.transaction(() => genre('Novel'))).rejects.toBe(error);
      expect(await names()).toEqual(['Novel']);
    },
  );
});

describe('a statement that fails outside any savepoint, with its error swallowed', () => {
  const swallowing = (statement) =>
    context.db.transaction(async () => {
      await genre('Novel');
      await statement().catch(() => {});
    });
  const statements = [
    ['a model', () => Genre.where(sql`1 / 0 = 1`).count()],
    ['knex', () => context.db.current()('genres').insert({ name: 'Novel' })],
  ] as const;

  test.runIf(dialect === 'postgres').each(statements)('makes the commit reject, from %s', async (_, statement) => {
    const error = await swallowing(statement).catch((error) => error);
    expect(error).toBeInstanceOf(TransactionAborted);
    expect(error.cause).toBeInstanceOf(Error);
    expect(await names()).toEqual([]);
  });

  test.runIf(dialect === 'postgres')('makes the commit reject, even from the bare connection', async () => {
    const work = swallowing(async () => (await context.db.current().client.acquireConnection()).query('select 1 / 0'));
    await expect(work).rejects.toThrow(/commit became a rollback/);
  });

  test.skipIf(dialect === 'postgres')('undoes only itself', async () => {
    await swallowing(statements[1][1]);
    expect(await names()).toEqual(['Novel']);
  });

  test.runIf(dialect === 'sqlite')('fails the transaction if it rolled all of it back', async () => {
    const work = context.db.transaction(async () => {
      await genre('Novel');
      await context.db
        .current()
        .raw("insert or rollback into genres (name) values ('Novel')")
        .catch(() => {});
      await genre('Later').catch(() => {});
    });
    await expect(work).rejects.toThrow(/UNIQUE/);
    expect(await names()).toEqual([]);
  });
});

// MySQL has no deferred constraints.
test.skipIf(dialect === 'mysql')(
  'a commit that fails rejects, and leaves the connection outside any transaction',
  async () => {
    const { db } = context;
    await db.knex.raw('create table notes (genre_id integer references genres (id) deferrable initially deferred)');
    const events: string[] = [];
    observe(Genre, {
      afterCommit: () => void events.push('commit'),
      afterRollback: () => void events.push('rollback'),
    });
    const work = db.transaction(async () => {
      await genre('Novel');
      await db.current()('notes').insert({ genre_id: -1 });
    });
    await expect(work).rejects.toThrow(InvalidForeignKey);
    await genre('Later');
    expect([events, await names(), await db.knex('notes')]).toEqual([['rollback', 'commit'], ['Later'], []]);
  },
);
