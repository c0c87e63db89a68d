import { Abort, DeleteRestricted, InvalidForeignKey, RecordNotDestroyed } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { library, useLibrary } from './support/library.js';
import { createNamed, failOn, watch } from './support/schema.js';

const context = useLibrary();

describe.each([
  { kind: 'hasMany', name: 'books', removed: 'Book', table: 'books', key: 'author_id', deleting: 'deleteAll' },
  {
    kind: 'polymorphic hasMany',
    name: 'notes',
    removed: 'Note',
    table: 'notes',
    key: 'subject_id',
    deleting: 'deleteAll',
  },
  { kind: 'hasOne', name: 'bio', removed: 'Bio', table: 'bios', key: 'author_id', deleting: 'delete' },
])('destroying the owner of a $kind', ({ name, removed, table, key, deleting }) => {
  async function seed(dependent) {
    const models = library({ [`Author.${name}`]: { dependent } });
    const [ann, bob] = await createNamed(models.Author, 'ann', 'bob');
    const child = await ann[name].create({ name: 'a' });
    await bob[name].create({ name: 'z' });
    return { ...models, ann, bob, child, log: watch(models[removed], 'afterDestroy', 'afterUpdate') };
  }

  test("under 'destroy' destroys its records, with callbacks, on the loaded objects", async () => {
    const { ann, child, log } = await seed('destroy');
    await ann.destroy();
    expect([await context.column(table), log, child.isDestroyed]).toEqual([['z'], ['afterDestroy a'], true]);
  });

  test(`under '${deleting}' deletes its records, without callbacks`, async () => {
    const { ann, child, log } = await seed(deleting);
    await ann.destroy();
    expect([await context.column(table), log, child.isDestroyed]).toEqual([['z'], [], true]);
  });

  test("under 'nullify' clears their keys, without callbacks", async () => {
    const { ann, bob, child, log } = await seed('nullify');
    await ann.destroy();
    expect((await context.rows(table)).map((row) => row[key])).toEqual([null, bob.id]);
    expect([log, child.changes, await (child.author ?? child.subject)]).toEqual([[], {}, null]);
  });

  test.each([
    ['restrictWithException', DeleteRestricted],
    ['restrictWithError', RecordNotDestroyed],
  ])("under '%s' fails while there are records", async (dependent, Failure) => {
    const { ann, child } = await seed(dependent);
    await expect(ann.destroy()).rejects.toThrow(Failure);
    expect(ann.isDestroyed).toBe(false);
    expect(ann.errors.on('base')).toHaveLength(Failure === DeleteRestricted ? 0 : 1);
    await child.destroy();
    expect(await ann.tryDestroy()).toBe(true);
  });

  test.each(['destroy', deleting, 'nullify'])("under '%s' goes by the rows, not by a stale list", async (dependent) => {
    const { Author, ann, bob, child } = await seed(dependent);
    await ann[name];
    const cy = await Author.create({ name: 'cy' });
    await context.db
      .knex(table)
      .where({ id: child.id })
      .update({ [key]: cy.id });
    await (await Author.find(ann.id))[name].create({ name: 'late' });
    await ann.destroy();
    const owned = (await context.rows(table)).filter((row) => row[key] !== null);
    expect(owned.map((row) => row[key])).toEqual([cy.id, bob.id]);
  });

  test('a record that halts its own destroy keeps everything', async () => {
    const { ann, child } = await seed('destroy');
    failOn(child.constructor, 'beforeDestroy', 'a', new Abort());
    const before = await context.snapshot();
    expect(await ann.tryDestroy()).toBe(false);
    expect(await context.snapshot()).toEqual(before);
  });
});

describe('destroying the owner of a hasManyThrough', () => {
  async function seed(dependent) {
    const models = library({ 'Author.publishers': { dependent } });
    const [ann, bob] = await createNamed(models.Author, 'ann', 'bob');
    await bob.publishers.push(await ann.publishers.create({ name: 'p' }));
    return { ann, bob, log: watch(models.Contract, 'afterDestroy') };
  }

  test.each([
    ['destroy', 1],
    ['deleteAll', 0],
  ])("under '%s' removes the join rows and keeps the members", async (dependent, callbacks) => {
    const { ann, bob, log } = await seed(dependent);
    await ann.destroy();
    expect(await context.column('contracts', 'author_id')).toEqual([bob.id]);
    expect([await context.column('publishers'), log.length]).toEqual([['p'], callbacks]);
  });

  test("under 'nullify', removing a member clears its key in the join row", async () => {
    const { ann } = await seed('nullify');
    await ann.publishers.clear();
    expect(await context.column('contracts', 'publisher_id', { author_id: ann.id })).toEqual([null]);
  });

  test.each(['restrictWithException', 'restrictWithError'])("under '%s' fails while there are members", async (how) => {
    const { ann } = await seed(how);
    await expect(ann.destroy()).rejects.toThrow(/Author.publishers is not empty/);
    await ann.publishers.clear();
    expect(await ann.tryDestroy()).toBe(true);
  });
});

describe.each([
  { kind: 'belongsTo', child: 'Book', name: 'author' },
  { kind: 'polymorphic', child: 'Note', name: 'subject' },
])('destroying the owner of a $kind', ({ child, name }) => {
  test.each([
    ['destroy', ['afterDestroy ann']],
    ['delete', []],
  ])("under '%s' removes the parent too", async (dependent, expected) => {
    const models = library({ [`${child}.${name}`]: { dependent } });
    const [ann] = await createNamed(models.Author, 'ann', 'bob');
    const log = watch(models.Author, 'afterDestroy');
    await (await models[child].create({ name: 'a', [name]: ann })).destroy();
    await (await models[child].create({ name: 'orphan' })).destroy();
    expect([await context.column('authors'), log, ann.isDestroyed]).toEqual([['bob'], expected, true]);
  });

  test('destroys the parent that is stored, not one that is only assigned', async () => {
    const models = library({ [`${child}.${name}`]: { dependent: 'destroy' } });
    const [ann, bob] = await createNamed(models.Author, 'ann', 'bob');
    const record = await models[child].create({ name: 'a', [name]: ann });
    record[name].set(bob);
    await record.destroy();
    expect(await context.column('authors')).toEqual(['bob']);
  });
});

test("a habtm's join rows go with either side, whatever its scope", async () => {
  const { Author, Genre } = library({ 'Author.genres': { scope: (q) => q.where({ name: 'a' }) } });
  const [a, b] = await createNamed(Genre, 'a', 'b');
  const ann = await Author.create({ name: 'ann', genres: [a, b] });
  const bob = await Author.create({ name: 'bob', genres: [a, b] });
  await ann.destroy();
  await a.destroy();
  expect(await context.rows('authors_genres', 'author_id', 'genre_id')).toEqual([
    { author_id: bob.id, genre_id: b.id },
  ]);
});

test('without dependent, a foreign key refuses the destroy, and the record stays usable', async () => {
  const { Author, Book } = library();
  const author = await Author.create({ name: 'ann', books: [Book.new({ name: 'a' })] });
  await expect(author.destroy()).rejects.toThrow(InvalidForeignKey);
  await author.update({ name: 'anna' });
  expect(await context.column('authors')).toEqual(['anna']);
});

test.each(['clear', 'destroyAll'])("%s under 'destroy' runs callbacks and leaves no grandchild", async (method) => {
  const { Author, Book } = library({
    'Author.books': { dependent: 'destroy' },
    'Book.chapters': { dependent: 'destroy' },
  });
  const author = await Author.create({ name: 'ann' });
  await (await author.books.create({ name: 'a' })).chapters.create({ name: 'one' });
  const log = watch(Book, 'afterDestroy');
  await author.books[method]();
  expect([log, await context.count('books'), await context.count('chapters')]).toEqual([['afterDestroy a'], 0, 0]);
});

describe('removing a through link', () => {
  const removals = {
    delete: (author, publisher) => author.publishers.delete(publisher),
    clear: (author) => author.publishers.clear(),
    replace: (author) => author.publishers.replace([]),
    'an id list': (author) => author.update({ publisherIds: [] }),
  };

  test.each(Object.keys(removals))(
    "by %s destroys the join record's dependents, and runs its callbacks",
    async (how) => {
      const { Author, Contract } = library({ 'Contract.payments': { dependent: 'destroy' } });
      const author = await Author.create({ name: 'ann' });
      const publisher = await author.publishers.create({ name: 'p' });
      await author.publishers.joinRecord(publisher).payments.create({ name: 'advance' });
      const log = watch(Contract, 'beforeDestroy', 'afterCommit');
      await removals[how](await Author.find(author.id), publisher);
      expect([await context.count('payments'), await context.count('contracts'), log.length]).toEqual([0, 0, 2]);
    },
  );

  test('is one DELETE, with no join record read, if the join model needs nothing more', async () => {
    const { Author } = library();
    const author = await Author.create({ name: 'ann' });
    const publishers = await createNamed(author.publishers, 'p', 'q');
    const statements = await context.statements(() => author.publishers.delete(publishers));
    expect(statements.filter((sql) => /from .contracts. where/.test(sql))).toEqual([expect.stringMatching(/^delete/)]);
    expect(await author.contracts).toEqual([]);
  });
});

describe.each([
  ['without callbacks', []],
  ['with callbacks', ['afterDestroy']],
])('records that destroy each other, %s', (_, events) => {
  const destroy = { dependent: 'destroy' };
  const listen = (models) => (events.length > 0 ? watch(models, ...events) : undefined);

  test.each(['Author', 'Bio'])('go once each, starting from the %s', async (start) => {
    const models = library({ 'Author.bio': destroy, 'Bio.author': destroy });
    await models.Author.create({ name: 'ann', bio: models.Bio.new({ name: 'a' }) });
    const log = listen([models.Author, models.Bio]);
    await (await models[start].first()).destroy();
    expect([await context.count('authors'), await context.count('bios')]).toEqual([0, 0]);
    expect(log?.sort()).toEqual(log && ['afterDestroy a', 'afterDestroy ann']);
  });

  test.each(['one', 'all'])('take their siblings along, starting from %s of the children', async (start) => {
    const { Author, Book } = library({ 'Author.books': destroy, 'Book.author': destroy });
    const [first] = await createNamed((await Author.create({ name: 'ann' })).books, 'a', 'b', 'c');
    const log = listen([Author, Book]);
    await (start === 'one' ? first.destroy() : Book.destroyAll());
    expect([await context.count('authors'), await context.count('books')]).toEqual([0, 0]);
    expect(log?.length).toBe(log && 4);
  });

  test('end when the way back is a join record', async () => {
    const { Author, Publisher, Contract } = library({
      'Author.contracts': destroy,
      'Contract.publisher': destroy,
      'Publisher.contracts': destroy,
      'Contract.author': destroy,
    });
    const publishers = await createNamed(Publisher, 'p', 'q');
    const ann = await Author.create({ name: 'ann', publishers });
    await Author.create({ name: 'bob', publishers });
    const log = listen([Author, Publisher, Contract]);
    await ann.destroy();
    expect(Object.values(await context.snapshot()).flat()).toEqual([]);
    expect(log?.length).toBe(log && 8);
  });
});

test("a destroy takes the owner's staged records nowhere", async () => {
  const { Author, Book } = library({ 'Author.books': { dependent: 'destroy' } });
  const [ann, bob] = await createNamed(Author, 'ann', 'bob');
  ann.books.set([await bob.books.create({ name: 'z' }), Book.new({ name: 'built' })]);
  await ann.destroy();
  expect(await context.column('books')).toEqual(['z']);
});
