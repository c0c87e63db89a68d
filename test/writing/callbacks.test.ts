import { Abort, RecordNotSaved, Rollback } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { COLLECTIONS, library, storedNames, useLibrary } from './support/library.js';
import { createNamed, failOn, namesOf, watch } from './support/schema.js';

const context = useLibrary();

describe.each(COLLECTIONS)('add and remove callbacks of a $kind', ({ name, ids, target }) => {
  async function seed() {
    const log = [];
    const hook = (event) => async (_, record) => {
      await Promise.resolve();
      log.push(`${event} ${record.name}`);
      if (record.name === `halt ${event}`) throw new Abort('not that one');
    };
    const hooks = ['beforeAdd', 'afterAdd', 'beforeRemove', 'afterRemove'].map((event) => [event, hook(event)]);
    const models = library({ [`Author.${name}`]: Object.fromEntries(hooks) });
    const author = await models.Author.create({ name: 'ann' });
    const [a, b] = await createNamed(author[name], 'a', 'b');
    const c = await models[target].create({ name: 'c' });
    log.length = 0;
    return {
      ...models,
      Target: models[target],
      author,
      a,
      b,
      c,
      log,
      stored: () => storedNames(context, author, name),
    };
  }

  test.each([
    ['replace', ({ author, b, c }) => author[name].replace([b, c])],
    ['setIds', ({ author, b, c }) => author[name].setIds([b.id, c.id])],
    ['a staged list', ({ author, b, c }) => author.update({ [name]: [b, c] })],
    ['a staged id list', ({ author, b, c }) => author.update({ [ids]: [b.id, c.id] })],
  ])('run once for the difference that %s makes', async (_, write) => {
    const seeded = await seed();
    await write(seeded);
    expect(seeded.log).toEqual(['beforeRemove a', 'afterRemove a', 'beforeAdd c', 'afterAdd c']);
    expect(await seeded.stored()).toEqual(['b', 'c']);
  });

  test('run for a built record in the save, before validation', async () => {
    const { Author, author, log } = await seed();
    Author.observe({ beforeValidation: () => log.push('beforeValidation') });
    author[name].build({ name: 'd' });
    expect(log).toEqual([]);
    await author.save();
    expect(log).toEqual(['beforeAdd d', 'afterAdd d', 'beforeValidation']);
  });

  test('are undone with the list when the owner is invalid', async () => {
    const { author, c, stored } = await seed();
    expect(await author.tryUpdate({ name: '', [ids]: [c.id] })).toBe(false);
    expect(await stored()).toEqual(['a', 'b']);
    await author.update({ name: 'ann' });
    expect(await stored()).toEqual(['c']);
  });

  test('halt a whole push', async () => {
    const { Target, author, c, stored } = await seed();
    const halting = Target.new({ name: 'halt beforeAdd' });
    await expect(author[name].push(c, halting)).rejects.toThrow(RecordNotSaved);
    expect(await author[name].tryPush(c, halting)).toBe(false);
    expect(author.errors.on('base')).toEqual(['not that one']);
    expect([await stored(), namesOf(await author[name])]).toEqual([
      ['a', 'b'],
      ['a', 'b'],
    ]);
  });

  test('halt a removal', async () => {
    const { author, a, b, stored } = await seed();
    await b.update({ name: 'halt beforeRemove' });
    expect(await author[name].delete(a, b)).toEqual([]);
    await expect(author[name].setIds([])).rejects.toThrow(/beforeRemove callback halted: not that one/);
    expect(await stored()).toEqual(['a', 'halt beforeRemove']);
  });
});

describe('a callback', () => {
  test.each(['beforeValidation', 'afterValidation', 'beforeSave', 'beforeCreate', 'afterCreate', 'afterSave'])(
    'at %s may build records, which that save writes',
    async (event) => {
      const { Author } = library();
      Author.observe({
        [event](author) {
          author.books.build({ name: 'a' });
          author.genres.build({ name: 'crime' });
          author.bio.build({ name: 'bio' });
        },
      });
      const author = await Author.create({ name: 'ann' });
      const stored = ['books', 'genres', 'bio'].map((name) => storedNames(context, author, name));
      expect(await Promise.all(stored)).toEqual([['a'], ['crime'], ['bio']]);
    },
  );

  test.each([
    ['books', 'Book'],
    ['publishers', 'Contract'],
  ])('may load the %s that its record is joining', async (name, model) => {
    const models = library();
    const author = await models.Author.create({ name: 'ann' });
    models[model].observe({ afterCreate: () => author[name].reload() });
    const records = await createNamed(author[name], 'a', 'b');
    expect(namesOf(author[name].loaded)).toEqual(['a', 'b']);
    expect(author[name].loaded).toContain(records[1]);
  });

  test('may load the list that is being saved, and finds each member once', async () => {
    const { Author, Book } = library();
    const seen = [];
    Book.observe({ afterCreate: async (book) => seen.push(namesOf(await (await book.author).books)) });
    const author = await Author.create({ name: 'ann' });
    const built = ['a', 'b'].map((name) => author.books.build({ name }));
    await author.save();
    expect(seen).toEqual([
      ['a', 'b'],
      ['a', 'b'],
    ]);
    expect((await author.books).map((book, index) => book === built[index])).toEqual([true, true]);
  });

  test('may load the habtm that is being saved, which still ends whole', async () => {
    const { Author, Genre } = library();
    const author = await Author.create({ name: 'ann' });
    Genre.observe({ afterCreate: () => author.genres });
    for (const name of 'ab') author.genres.build({ name });
    await author.save();
    expect(namesOf(await author.genres)).toEqual(['a', 'b']);
  });

  test('may create members and update its own record', async () => {
    const { Author, Book } = library({ 'Book.author': { counterCache: true } });
    Author.observe({
      async afterCreate(author) {
        await author.books.create({ name: 'b' });
        await author.update({ name: `author ${author.id}` });
      },
    });
    const author = await Author.create({ name: 'ann', books: [Book.new({ name: 'a' })] });
    expect(await context.rows('authors', 'name', 'books_count')).toEqual([
      { name: `author ${author.id}`, books_count: 2 },
    ]);
    expect([author.booksCount, namesOf(await author.books)]).toEqual([2, ['a', 'b']]);
  });

  test.each(['beforeSave', 'afterCreate'])("of a child at %s may save the child's owner, mid-graph", async (event) => {
    const { Author, Book } = library({ 'Author.books': { autosave: true } });
    Book.observe({ [event]: async (book) => (await book.author).update({ name: `wrote ${book.name}` }) });
    const log: string[] = watch(Book, 'afterCreate');
    const author = await Author.create({ name: 'ann', books: [Book.new({ name: 'a' }), Book.new({ name: 'b' })] });
    expect(await storedNames(context, author, 'books')).toEqual(['a', 'b']);
    expect([await context.column('authors'), log.sort()]).toEqual([['wrote b'], ['afterCreate a', 'afterCreate b']]);
  });

  test('that saves a new owner again loses none of its staged records', async () => {
    const { Author, Book } = library();
    const note = await (await Book.create({ name: 'other' })).notes.create({ name: 'moved' });
    Book.observe({ afterCreate: async (book) => (await book.author).save() });
    const author = await Author.create({ name: 'ann', books: [Book.new({ name: 'a' })], notes: [note] });
    expect(await storedNames(context, author, 'notes')).toEqual(['moved']);
  });

  test('of a child may save a sibling that is still waiting', async () => {
    const { Author, Book } = library();
    const [a, b] = ['a', 'b'].map((name) => Book.new({ name }));
    Book.observe({ afterCreate: (book) => book === a && b.save() });
    const log = watch(Book, 'afterCreate');
    const author = await Author.create({ name: 'ann', books: [a, b] });
    expect([await storedNames(context, author, 'books'), log]).toEqual([
      ['a', 'b'],
      ['afterCreate b', 'afterCreate a'],
    ]);
  });

  test('that saves its own record before it is inserted does not insert it twice', async () => {
    const { Author } = library();
    let again = true;
    Author.observe({ beforeCreate: (author) => again && !(again = false) && author.save() });
    await Author.create({ name: 'ann' });
    expect(await context.column('authors')).toEqual(['ann']);
  });

  test('may destroy the owner that is destroying its record, or a sibling', async () => {
    const { Author, Book } = library({ 'Author.books': { dependent: 'destroy' } });
    const author = await Author.create({ name: 'ann' });
    await createNamed(author.books, 'a', 'b', 'c');
    const log = watch([Author, Book], 'afterDestroy');
    Book.observe({
      async afterDestroy(book) {
        if (book.name === 'a') await Book.where({ name: 'c' }).destroyAll();
        await (await Author.find(book.authorId)).destroy();
      },
    });
    await author.destroy();
    expect(log).toEqual(['a', 'c', 'b', 'ann'].map((name) => `afterDestroy ${name}`));
    expect(await context.count('authors')).toBe(0);
  });

  test('may destroy the parent that has just lost its last child', async () => {
    const { Author, Book } = library({
      'Author.books': { dependent: 'destroy' },
      'Book.author': { counterCache: true, touch: true },
    });
    Book.observe({
      async afterDestroy(book) {
        const author = await book.author;
        if (!(await author.books.exists())) await author.destroy();
      },
    });
    const author = await Author.create({ name: 'ann' });
    await createNamed(author.books, 'a', 'b');
    await author.books.destroyAll();
    expect([await context.count('authors'), author.isDestroyed]).toEqual([0, true]);
  });

  test('may catch the failure of its own write, and go on', async () => {
    const { Author, Genre } = library();
    await Genre.create({ name: 'taken' });
    Author.observe({
      async afterCreate(author) {
        await author.genres.create({ name: 'taken' }).catch(() => author.genres.create({ name: 'free' }));
      },
    });
    const author = await Author.create({ name: 'ann' });
    expect([await storedNames(context, author, 'genres'), namesOf(await author.genres)]).toEqual([['free'], ['free']]);
  });

  test('that saves its own record without end is stopped', async () => {
    const { Author } = library();
    Author.observe({ afterSave: (author) => author.save() });
    await expect(Author.create({ name: 'ann' })).rejects.toThrow(/Author.*callback.*again/);
    expect(await context.count('authors')).toBe(0);
  });
});

describe('commit and rollback callbacks', () => {
  test('run once for each record, after the outermost transaction', async () => {
    const { Author, Book } = library();
    const log = watch([Author, Book], 'afterCommit', 'afterRollback');
    await context.db.transaction(async () => {
      const author = await Author.create({ name: 'ann', books: [Book.new({ name: 'a' })] });
      await author.update({ name: 'anna' });
      await context.db.transaction(async () => {
        await author.books.create({ name: 'undone' });
        throw new Rollback();
      });
      expect(log).toEqual(['afterRollback undone']);
    });
    expect(log).toEqual(['afterRollback undone', 'afterCommit anna', 'afterCommit a']);
  });

  test('may write, and a failure in one takes nothing back', async () => {
    const { Author } = library();
    Author.observe({ afterCommit: (author) => author.books.create({ name: 'a' }) });
    failOn(Author, 'afterCommit', 'ann');
    const author = Author.new({ name: 'ann' });
    await expect(author.save()).rejects.toThrow('boom');
    expect([author.isPersisted, await storedNames(context, author, 'books')]).toEqual([true, ['a']]);
  });

  test('do not run for a destroy that found the row gone', async () => {
    const { Genre, Agency } = library();
    for (const model of [Genre, Agency]) {
      const record = await model.create({ name: 'a' });
      const copy = await model.find(record.id);
      const log = watch(model, 'afterCommit');
      await record.destroy();
      await copy.destroy();
      expect(log).toEqual(['afterCommit a']);
    }
  });
});

describe.each(COLLECTIONS)('a rollback, on a $kind', ({ name, ids, target }) => {
  const writers = {
    push: [({ author, c }) => author[name].push(c), 'abc'],
    create: [({ author }) => author[name].create({ name: 'd' }), 'abd'],
    replace: [({ author, b, c }) => author[name].replace([b, c]), 'bc'],
    destroy: [({ author, a }) => author[name].destroy(a), 'b'],
    clear: [({ author }) => author[name].clear(), ''],
  };

  async function seed() {
    const models = library({ 'Book.author': { counterCache: true, touch: true } });
    const author = await models.Author.create({ name: 'ann' });
    const [a, b] = await createNamed(author[name], 'a', 'b');
    await author[name];
    return { author, a, b, c: await models[target].create({ name: 'c' }) };
  }

  const rolledBack = (work) =>
    context.db.transaction(async () => {
      await work();
      throw new Rollback();
    });

  test.each(Object.keys(writers))('takes back %s in memory too, so that it can be done again', async (title) => {
    const [write, expected] = writers[title];
    const seeded = await seed();
    const state = () => Object.values<any>(seeded).map((record) => [{ ...record }, record.changes, record.isPersisted]);
    const before = state();
    await rolledBack(() => write(seeded));
    expect(state()).toEqual(before);
    expect(namesOf(await seeded.author[name])).toEqual(['a', 'b']);
    await write(seeded);
    expect(await storedNames(context, seeded.author, name)).toEqual(expected.split(''));
  });

  test('leaves a list that was assigned after the write', async () => {
    const { author, a, c } = await seed();
    await rolledBack(async () => {
      await author[name].push(c);
      author[ids] = [a.id];
    });
    await author.save();
    expect(await storedNames(context, author, name)).toEqual(['a']);
  });

  test('leaves staged what was staged, before the save and after it', async () => {
    const { author, c } = await seed();
    await rolledBack(async () => {
      await author.update({ name: 'anna', [ids]: [c.id] });
      author[name].build({ name: 'd' });
    });
    expect(author.changes).toEqual({ name: ['ann', 'anna'] });
    await author.save();
    expect(await storedNames(context, author, name)).toEqual(['c', 'd']);
  });
});

test.each([
  ['tryDestroy', 'beforeDestroy', (author) => author.tryDestroy()],
  ['a removal by id', 'beforeDestroy', (author) => author.tryUpdate({ bookIds: [] })],
  ['nested attributes', 'beforeSave', (author) => author.tryUpdate({ booksAttributes: [{ name: 'b' }] })],
  ['tryPush', 'beforeSave', (author, Book) => author.books.tryPush(Book.new({ name: 'b' }))],
])("the reason for a member's halt reaches the owner's errors after %s", async (_, event, write) => {
  const models = library({ 'Author.books': { dependent: 'destroy', nestedAttributes: true } });
  const author = await models.Author.create({ name: 'ann', booksAttributes: [{ name: 'a' }] });
  models.Book.observe({ [event]: () => Promise.reject(new Abort('It is in use')) });
  expect([await write(author, models.Book), author.errors.fullMessages]).toEqual([false, ['It is in use']]);
});
