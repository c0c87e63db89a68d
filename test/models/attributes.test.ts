import { KinrecordError, Model, NotLoaded, NotNullViolation, RecordNotFound, StaleRecord, column } from 'kinrecord';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { Sample, createSamples } from './sample.js';
import { spread } from './spread.js';

const context = useDatabase();

class Note extends Model {
  @column('integer') declare id: number;
  @column('string') declare title: string;
  @column('string') declare state: string;
  @column('integer') declare views: number;
  @column('boolean', { default: false }) declare pinned: boolean;
  @column('json', { default: [] }) declare labels: string[];
  @column('uuid', { default: () => crypto.randomUUID() }) declare token: string;
  @column('datetime') declare seenAt: Date;
  @column('datetime') declare createdAt: Date;
  @column('datetime') declare updatedAt: Date;
}

class Page extends Model {
  @column('integer') declare id: number;
  @column('string') declare title: string;
  @column('integer') declare lockVersion: number;
}

beforeAll(async () => {
  await createSamples(context.db);
  await createTables(context.db, {
    notes: {
      title: 'string',
      state: 'string default "draft"',
      views: 'integer not null default 7',
      pinned: 'boolean default true',
      labels: 'json',
      token: 'uuid',
      seen_at: 'datetime',
      created_at: 'datetime',
      updated_at: 'datetime',
    },
    pages: { title: 'string', lock_version: 'integer not null default 0' },
  });
});

describe('defaults', () => {
  test("a model's default is on each new record, as its own copy", () => {
    const [a, b] = [Note.new(), Note.new()];
    a.labels.push('mine');
    expect([b.pinned, b.labels, b.title]).toEqual([false, [], null]);
    expect(a.token).not.toBe(b.token);
  });

  test("the database's default fills what was never assigned, and the record shows it", async () => {
    const note = await Note.create();
    expect(note).toMatchObject({ state: 'draft', views: 7, pinned: false });
    expect(note.changes).toEqual({});
    expect(await Note.find(note.id)).toEqual(note);
  });

  test('an explicit null beats both kinds of default', async () => {
    const { id } = await Note.create({ state: null, pinned: null });
    expect(await Note.find(id)).toMatchObject({ state: null, pinned: null });
    await expect(Note.create({ views: null })).rejects.toThrow(NotNullViolation);
  });

  test('insertAll applies both kinds, row by row', async () => {
    await Note.insertAll([{ title: 'bulk' }, { title: 'bulk', state: 'live', pinned: true }]);
    expect(await Note.where({ title: 'bulk' }).order('state').pluck('state', 'views', 'pinned')).toEqual([
      ['draft', 7, false],
      ['live', 7, true],
    ]);
  });
});

describe('changes', () => {
  const stored = async (attributes) => Sample.find((await Sample.create(attributes)).id);

  test('are listed until the save, and then as savedChanges', async () => {
    const sample = await stored({ title: 'a', quantity: 1 });
    sample.title = 'b';
    expect([sample.changes, sample.savedChanges]).toEqual([{ title: ['a', 'b'] }, {}]);
    await sample.save();
    expect([sample.changes, sample.savedChanges]).toEqual([{}, { title: ['a', 'b'] }]);
    await sample.save();
    expect(sample.savedChanges).toEqual({});
  });

  test('of a create include the id', async () => {
    const sample = await Sample.create({ title: 'a' });
    expect(sample.savedChanges).toEqual({ id: [null, sample.id], title: [null, 'a'] });
  });

  test("two copies that change different columns keep each other's work", async () => {
    const first = await stored({ title: 'a', quantity: 1 });
    const second = await Sample.find(first.id);
    const [update] = await context.statements(() => first.update({ title: 'b' }));
    expect(update).not.toContain('quantity');
    await second.update({ quantity: 2 });
    expect(await first.reload()).toMatchObject({ title: 'b', quantity: 2 });
  });

  test('an equal value is no change, and a save without changes runs nothing', async () => {
    const values = () => ({ price: '1.5', at: new Date(5), data: { a: 1, b: [2] }, bytes: Buffer.from('a'), big: 1n });
    const sample = await stored({ ...values(), quantity: 3 });
    sample.quantity = 4;
    sample.assign({ ...values(), data: { b: [2], a: 1 }, quantity: '3' });
    expect(sample.changes).toEqual({});
    expect(await context.statements(() => sample.save(), { all: true })).toEqual([]);
  });

  test.each(['loaded', 'just created'])(
    'JSON, a Date and a Buffer changed in place on a %s record are saved',
    async (how) => {
      const values = { data: { list: [1] }, at: new Date(0), bytes: Buffer.from([1]) };
      const sample = how === 'loaded' ? await stored(values) : await Sample.create(values);
      for (const round of [2, 3]) {
        sample.data.list[0] = round;
        sample.at.setTime(round);
        sample.bytes[0] = round;
        expect(sample.changes.data).toEqual([{ list: [round - 1] }, { list: [round] }]);
        await sample.save();
        const expected = { data: { list: [round] }, at: new Date(round), bytes: Buffer.from([round]) };
        expect(await Sample.find(sample.id)).toMatchObject(expected);
      }
    },
  );

  test('editing an old value from changes does not hide the change', async () => {
    const sample = await stored({ bytes: Buffer.from([1]) });
    sample.bytes = Buffer.from([2]);
    sample.changes.bytes[0][0] = 2;
    expect(sample.changes).toEqual({ bytes: [Buffer.from([1]), Buffer.from([2])] });
  });

  test('are there again after a rollback, so that the save can be repeated', async () => {
    const sample = await stored({ title: 'a' });
    const failing = context.db.transaction(async () => {
      await sample.update({ title: 'b' });
      throw new Error('later');
    });
    await expect(failing).rejects.toThrow('later');
    expect(sample.changes).toEqual({ title: ['a', 'b'] });
    await sample.save();
    expect((await Sample.find(sample.id)).title).toBe('b');
  });

  test('a property set to undefined is an error, not a null', async () => {
    const sample = await stored({ title: 'a' });
    sample.title = undefined;
    await expect(sample.save()).rejects.toThrow(/Title is undefined/);
  });

  test('a column that was not selected throws when read, can be assigned, and is otherwise left alone', async () => {
    const { id } = await Sample.create({ title: 'a', body: 'b', quantity: 1 });
    const sample = await Sample.select('id', 'title').find(id);
    expect(() => sample.body).toThrow(NotLoaded);
    await sample.update({ quantity: null });
    expect(await sample.reload()).toMatchObject({ title: 'a', body: 'b', quantity: null });
  });
});

describe('timestamps', () => {
  const at = (time) => {
    vi.useFakeTimers({ toFake: ['Date'], now: new Date(time) });
    return new Date(time);
  };
  afterEach(() => void vi.useRealTimers());

  test('follow the create, each real update and touch', async () => {
    const created = at('2024-01-01T00:00:00.123Z');
    const note = await Note.create();
    at('2024-01-02');
    await note.save();
    expect(await note.reload()).toMatchObject({ createdAt: created, updatedAt: created });
    const updated = at('2024-01-03');
    await note.update({ title: 'a' });
    expect(await note.reload()).toMatchObject({ createdAt: created, updatedAt: updated });
    const touched = at('2024-01-04');
    note.title = 'unsaved';
    await note.touch('seenAt');
    expect(await Note.find(note.id)).toMatchObject({ title: 'a', seenAt: touched, updatedAt: touched });
    expect(note.changes).toEqual({ title: ['a', 'unsaved'] });
  });

  test('that were assigned are kept', async () => {
    const [first, second] = [new Date('2001-01-01'), new Date('2002-02-02')];
    const note = await Note.create({ createdAt: first });
    await note.update({ title: 'a', updatedAt: second });
    expect(await note.reload()).toMatchObject({ createdAt: first, updatedAt: second });
  });
});

describe('a record', () => {
  test('goes from new to persisted to destroyed', async () => {
    const note = Note.new();
    const states = () => [note.isNew, note.isPersisted, note.isDestroyed];
    expect(states()).toEqual([true, false, false]);
    await note.save();
    expect(states()).toEqual([false, true, false]);
    await note.destroy();
    expect(states()).toEqual([false, false, true]);
    await expect(note.update({ title: 'a' })).rejects.toThrow(/destroyed/);
    await expect(note.reload()).rejects.toThrow(RecordNotFound);
  });

  test('equals another copy of its row, and nothing else', async () => {
    const [note, page] = [await Note.create({ id: 900 }), await Page.create({ id: 900 })];
    expect(note.equals(await Note.find(900))).toBe(true);
    expect([page, spread(note), null, Note.new({ id: 900 })].some((other) => note.equals(other))).toBe(false);
    expect(Note.new().equals(Note.new())).toBe(false);
  });

  test('increments in SQL, so that stale copies both count', async () => {
    const note = await Note.create({ id: 901 });
    await (await Note.find(note.id)).increment('views', 3);
    expect((await note.increment('views')).views).toBe(11);
    expect(note.changes).toEqual({});
  });

  test('is refused when its lockVersion is stale', async () => {
    const page = await Page.create({ id: 1, title: 'a' });
    const stale = await Page.find(page.id);
    expect((await page.update({ title: 'b' })).lockVersion).toBe(1);
    await expect(stale.update({ title: 'c' })).rejects.toThrow(StaleRecord);
    await expect(stale.destroy()).rejects.toThrow(StaleRecord);
    await expect(page.update({ title: 'from an old form', lockVersion: 0 })).rejects.toThrow(StaleRecord);
    expect(await Page.find(page.id)).toMatchObject({ title: 'b', lockVersion: 1 });
  });

  test('is read again by lock(), which will not drop unsaved changes', async () => {
    const note = await Note.create({ id: 902 });
    await Note.where({ id: 902 }).updateAll({ title: 'fresh' });
    await context.db.transaction(() => note.lock());
    expect(note.title).toBe('fresh');
    await expect(note.assign({ title: 'mine' }).lock()).rejects.toThrow(KinrecordError);
  });
});
