import { InvalidValue, KinrecordError, RecordNotFound, UnknownAttribute } from 'kinrecord';
import { between, contains, gt, like, not, sql, startsWith } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { Book, useLibrary } from './library.js';

const context = useLibrary();

async function expectRefused(work, errorClass = KinrecordError) {
  const statements = await context.statements(() => expect(async () => await work()).rejects.toThrow(errorClass));
  expect(statements).toEqual([]);
}

describe.each([
  ['undefined', undefined],
  ['a list with undefined', [1, undefined]],
  ['an empty object', {}],
  ['an object like an operator', { gt: 0 }],
  ['an object like a condition', { id: 1 }],
  ['a list of lists', [[0]]],
  ['a list of objects', [{ id: 1 }]],
  ['an object with toSqlString', Object.assign(new (class Raw {})(), { toSqlString: () => '1 or 1' })],
  ['a function', () => 1],
  ['NaN', NaN],
])('%s', (_, value) => {
  test.each(['title', 'pageCount', 'featured', 'series'])('is refused as a condition on %s', async (name) => {
    const conditions = { [name]: value };
    await expectRefused(() => Book.where(conditions).deleteAll());
    await expectRefused(() => Book.whereNot(conditions));
    await expectRefused(() => Book.findBy(conditions));
    await expectRefused(() => Book.exists(conditions));
    await expectRefused(() => Book.findOrCreateBy(conditions));
  });

  test('is refused by operators, bulk writers and find', async () => {
    for (const operator of [gt, not, like, startsWith, (bound) => between('a', bound)])
      await expectRefused(() => Book.where({ title: operator(value) }), InvalidValue);
    await expectRefused(() => Book.updateAll({ title: value }), InvalidValue);
    await expectRefused(() => Book.insertAll([{ title: value }]), InvalidValue);
    await expectRefused(() => Book.find(value));
  });
});

test.each([undefined, null, 'id = 1', 1, true, [], [{ id: 1 }]])(
  '%j is refused in place of conditions',
  async (given) => {
    for (const method of ['where', 'whereNot', 'having', 'findBy', 'exists'])
      await expectRefused(() => Book[method](given), InvalidValue);
  },
);

test('a number against a text column is compared as text, and a boolean is refused', async () => {
  expect([await Book.where({ title: 0 }), await Book.where({ title: [0, 1] })]).toEqual([[], []]);
  await expectRefused(() => Book.where({ title: false }), InvalidValue);
});

test('text that only starts like a number finds nothing', async () => {
  for (const id of ['1abc', '1 or 1', '', null, 1.5, true, '9'.repeat(30), 2 ** 40])
    await expect(Book.find(id)).rejects.toThrow(RecordNotFound);
  for (const pageCount of ['0abc', '']) await expectRefused(() => Book.where({ pageCount }), InvalidValue);
  expect(await Book.where({ pageCount: [2 ** 40, 0] }).ids()).toEqual([1]);
});

test.each([
  `'`,
  `"`,
  '\\',
  `\\'`,
  '?',
  '??',
  '\\?',
  ':title',
  '$1',
  '%',
  `' or '1'='1`,
  `'; delete from books; --`,
  '/*',
  '{a,b}',
  'NULL',
])('the text %s is only ever a value', async (title) => {
  const book = await Book.create({ title, details: [title] });
  expect(await book.reload()).toMatchObject({ title, details: [title] });
  const conditions = [
    { title },
    { title: [title, 'none'] },
    { title: startsWith(title) },
    { details: contains(title) },
    sql`title = ${title}`,
  ];
  for (const condition of conditions) expect(await Book.where(condition).ids()).toEqual([book.id]);
  expect(await Book.where({ title }).deleteAll()).toBe(1);
  expect(await Book.count()).toBe(2);
});

test('a NUL neither cuts a value short nor reaches PostgreSQL', async () => {
  await expectRefused(() => Book.where({ title: 'first\0' }), InvalidValue);
  await expectRefused(() => Book.where({ title: startsWith('first\0x') }), InvalidValue);
});

test.each([
  'nope',
  'id; drop table books',
  'id desc',
  '*',
  '',
  '__proto__',
  'constructor',
  'save',
  'page_count',
  'series.nope',
])('the name %j is refused wherever a column or association is named', async (name) => {
  const methods = 'order reorder select group pluck count sum maximum preload joins leftJoins whereHas withCount';
  for (const method of methods.split(' ')) await expectRefused(() => Book[method](name), UnknownAttribute);
  for (const method of ['where', 'order', 'preload', 'updateAll'])
    await expectRefused(() => Book[method]({ [name]: 'asc' }), UnknownAttribute);
  await expectRefused(() => Book.preload({ series: name }), UnknownAttribute);
});

test('directions, limits and offsets are checked, and may be text from a query string', async () => {
  for (const id of ['desc; select 1', '', undefined, 1]) await expectRefused(() => Book.order({ id }), InvalidValue);
  for (const count of ['x', '1; select 1', -1, 1.5, null, undefined, Infinity, [1]])
    for (const method of ['limit', 'offset', 'first']) await expectRefused(() => Book[method](count), InvalidValue);
  expect(await Book.order({ id: 'DESC' }).limit('1').offset(' 1 ').ids()).toEqual([1]);
});

test('raw SQL binds scalars only, and cannot be made from a string', async () => {
  for (const value of [undefined, { id: 1 }, [[1]], []]) expect(() => sql`id = ${value}`).toThrow(InvalidValue);
  for (const text of ['id = 1', ['id = 1'], { raw: ['id = 1'] }]) expect(() => sql(text)).toThrow(InvalidValue);
  await expectRefused(() => Book.where(JSON.parse(JSON.stringify({ id: gt(0) }))));
});

test('a second set of conditions is refused, not ignored', async () => {
  await expectRefused(() => Book.where({ id: 1 }, { title: 'second' }), InvalidValue);
});
