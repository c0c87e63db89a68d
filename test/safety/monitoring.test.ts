import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { RecordNotUnique } from 'kinrecord';
import { beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { Book, Genre, createLibrary, emptyLibrary } from './library.js';
import { errorOf, open } from './tools.js';

const context = useDatabase();
beforeAll(() => createLibrary(context.db));
beforeEach(() => emptyLibrary(context.db));

const verb = ({ sql }) => sql.match(/\w+/)[0].toLowerCase();

function watch(db = context.db) {
  const events: any[] = [];
  onTestFinished(db.onQuery((event) => events.push(event)));
  return events;
}

function onKnex(event, listener) {
  context.db.knex.on(event, listener);
  onTestFinished(() => void context.db.knex.removeListener(event, listener));
}

function silence(object, method) {
  const spy = vi.spyOn(object, method).mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describe('db.onQuery()', () => {
  test('reports each statement once, with its values and its time', async () => {
    const events = watch();
    await context.db.transaction(async () => {
      await Genre.where({ name: 'Novel' }).count();
      await context.db.current()('genres').insert({ name: 'Poetry' });
    });
    await context.db.knex('genres').where({ name: 'Drama' });
    expect(events.map((event) => [verb(event), event.bindings])).toEqual([
      ['begin', []],
      ['select', ['Novel']],
      ['insert', ['Poetry']],
      ['commit', []],
      ['select', ['Drama']],
    ]);
    for (const { durationMs } of events) expect(durationMs).toBeGreaterThan(0);
  });

  test('reports the statements of a knex transaction that models joined', async () => {
    const events = watch();
    await context.db.knex.transaction((trx) => context.db.using(trx, () => Genre.count().then(() => trx('genres'))));
    expect(events.map(verb)).toEqual(['begin', 'select', 'select', 'commit']);
  });

  test('reports statements on a replica, and none of another database', async () => {
    const db = await open(context.url, { replicas: [context.url] });
    const [own, others] = [watch(db), watch()];
    await db.onReplica(() => Genre.count());
    expect([own.map(verb), others]).toEqual([['select'], []]);
  });

  test('reports a failed statement with its error', async () => {
    await Genre.create({ name: 'Novel' });
    const events = watch();
    const errors = [await errorOf(Genre.create({ name: 'Novel' })), await errorOf(context.db.knex('absent'))];
    expect(errors[0]).toBeInstanceOf(RecordNotUnique);
    expect(events.flatMap(({ error }) => error ?? [])).toEqual(errors);
  });

  test('stops when told, one subscription at a time', async () => {
    const listener = vi.fn();
    for (const stop of [context.db.onQuery(listener), context.db.onQuery(listener), () => {}]) {
      await Genre.count();
      stop();
    }
    expect(listener).toHaveBeenCalledTimes(3);
  });
});

test.each([
  ['onQuery', (listener) => onTestFinished(context.db.onQuery(listener))],
  ['query-response', (listener) => onKnex('query-response', listener)],
])('a listener to %s that throws gives a warning, and does not fail a write', async (_, listen) => {
  const warnings = silence(process, 'emitWarning');
  listen(() => {
    throw new Error('Broken listener');
  });
  await Genre.create({ name: 'Novel' });
  expect(await Genre.count()).toBe(1);
  expect(warnings.mock.calls[0][0]).toMatch(/Broken listener/);
});

test('an async listener that rejects gives a warning too', async () => {
  const warnings = silence(process, 'emitWarning');
  onTestFinished(context.db.onQuery(() => Promise.reject(new Error('Broken listener'))));
  await Genre.count();
  await vi.waitFor(() => expect(warnings.mock.calls[0][0]).toMatch(/Broken listener/));
});

test("knex's own events fire for the statements of models, in pairs", async () => {
  await Genre.create({ name: 'Novel' });
  const [started, ended]: any[][] = [[], []];
  onKnex('query', (query) => started.push([verb(query), query.__knexQueryUid]));
  onKnex('query-response', (_, query) => ended.push(['done', query.__knexQueryUid]));
  onKnex('query-error', (_, query) => ended.push(['failed', query.__knexQueryUid]));
  await errorOf(context.db.transaction(() => Genre.count().then(() => Genre.create({ name: 'Novel' }))));
  expect(ended.map(([, id]) => id)).toEqual(started.map(([, id]) => id));
  expect(started.filter((_, index) => ended[index][0] === 'failed').map(([name]) => name)).toEqual(['insert']);
});

test('the diagnostics channel gets what onQuery gets', async () => {
  const messages: any[] = [];
  const listener = (message) => void messages.push(message);
  subscribe('kinrecord:query', listener);
  await Genre.where({ name: 'Novel' }).count();
  unsubscribe('kinrecord:query', listener);
  expect(messages).toEqual([
    { sql: expect.stringMatching(/^select count/), bindings: ['Novel'], durationMs: expect.any(Number) },
  ]);
});

describe('the log option', () => {
  test('prints a line a statement', async () => {
    const printed = silence(console, 'log');
    const db = await open(context.url, { log: true });
    await db.run(() => Genre.where({ name: 'Novel' }).count());
    expect(printed.mock.calls).toEqual([[expect.stringMatching(/^ *\d+\.\d ms {2}select count.* {2}\[ 'Novel' \]$/)]]);
  });

  test('gives a function short lines, however long the values, and marks failures', async () => {
    const lines: string[] = [];
    const db = await open(context.url, { log: (line) => lines.push(line) });
    await db.run(() => Book.where({ id: Array.from({ length: 400 }, (_, id) => id), title: 'x'.repeat(200) }).count());
    await db.run(() => Genre.insertAll(Array.from({ length: 400 }, (_, n) => ({ name: `Genre ${n}` }))));
    await errorOf(db.knex('absent'));
    expect(Math.max(...lines.map(({ length }) => length))).toBeLessThan(700);
    expect(lines.at(-1)).toMatch(/FAILED select/);
  });
});
