import { Model, StaleRecord, column, hasMany } from 'kinrecord';
import { expect, test } from 'vitest';
import { useSchema } from './support/schema.js';

const context = useSchema({
  lists: {},
  items: { name: 'string', token: 'string', list_id: 'integer', lock_version: 'integer not null default 0' },
});

let tokens = 0;

class Item extends Model {
  @column('integer') declare id;
  @column('string') declare name;
  @column('string') token = `token ${tokens++}`;
  @column('integer') declare listId;
  @column('integer') declare lockVersion;
}

class List extends Model {
  @column('integer') declare id;
  @hasMany(() => Item) declare items;
}

test('a field initialiser gives each row of insertAll its own value, on a collection too', async () => {
  await Item.insertAll([{}, {}]);
  await (await List.create()).items.insertAll([{}, {}, { token: 'given' }]);
  const stored = await context.column('items', 'token');
  expect(new Set(stored).size).toBe(5);
  expect(stored).toEqual(['given', ...Array(4).fill(expect.stringMatching(/^token \d+$/))]);
});

test('upsertAll makes copies of the rows that it updates stale', async () => {
  const [updated, skipped] = [await Item.create(), await Item.create()];
  await Item.upsertAll([{ id: updated.id, name: 'theirs' }]);
  await Item.upsertAll([{ id: skipped.id, name: 'theirs' }], { update: [] });
  await expect(updated.update({ name: 'mine' })).rejects.toThrow(StaleRecord);
  await skipped.update({ name: 'mine' });
  expect(await Item.order({ id: 'asc' }).pluck('name')).toEqual(['theirs', 'mine']);
});
