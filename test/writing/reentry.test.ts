import { describe, expect, test } from 'vitest';
import { COLLECTIONS, library, storedNames, useLibrary } from './support/library.js';
import { namesOf } from './support/schema.js';

const context = useLibrary();

const named = (count) => Array.from({ length: count }, (_, index) => ({ name: `Book ${index}` }));

/** Each book's callback for the event runs `work`, and then saves its author. */
function savingAuthorIn(event, work = (_book, _author) => {}) {
  const models = library({ 'Author.books': { nestedAttributes: { allowDestroy: true } } });
  const log: string[] = [];
  for (const seen of ['afterCreate', 'afterUpdate', 'afterDestroy'])
    models.Book.observe({ [seen]: ({ name }) => void log.push(`${seen} ${name}`) });
  models.Book.observe({
    async [event](book) {
      const author = await book.author;
      work(book, author);
      await author.update({ notesCount: author.notesCount + 1 });
    },
  });
  return { ...models, log };
}

describe('members whose callbacks save their owner', () => {
  test.each(['beforeCreate', 'afterSave'])('are each created once and in order, from %s', async (event) => {
    const { Author, Book, log } = savingAuthorIn(event);
    const books = named(120);
    await Author.create({ name: 'Ann', booksAttributes: books });
    expect(log).toEqual(books.map(({ name }) => `afterCreate ${name}`));
    expect(await Book.order('id').pluck('name')).toEqual(books.map(({ name }) => name));
    expect(await Author.pluck('notesCount')).toEqual([120]);
  });

  test('are each updated once', async () => {
    const { Author, log } = savingAuthorIn('afterUpdate');
    const author = await Author.create({ name: 'Ann', booksAttributes: named(3) });
    log.length = 0;
    await author.update({
      booksAttributes: (await author.books.order('id').ids()).map((id, index) => ({ id, name: `${index}` })),
    });
    expect(log).toEqual(['afterUpdate 0', 'afterUpdate 1', 'afterUpdate 2']);
  });

  test('are each destroyed once', async () => {
    const { Author, log } = savingAuthorIn('afterDestroy');
    const author = await Author.create({ name: 'Ann', booksAttributes: named(3) });
    log.length = 0;
    await author.update({
      booksAttributes: (await author.books.order('id').ids()).map((id) => ({ id, _destroy: true })),
    });
    expect(log).toEqual(['afterDestroy Book 0', 'afterDestroy Book 1', 'afterDestroy Book 2']);
  });

  test('may build another member and edit an earlier one', async () => {
    const { Author, log } = savingAuthorIn('afterCreate', (book, author) => {
      if (book.name !== 'Book 1') return;
      author.books.loaded[0].name = 'Edited';
      author.books.build({ name: 'Sequel' });
    });
    await Author.create({ name: 'Ann', booksAttributes: named(2) });
    expect(await context.column('books')).toEqual(['Book 1', 'Edited', 'Sequel']);
    expect(log).toEqual(['afterCreate Book 0', 'afterCreate Book 1', 'afterCreate Sequel', 'afterUpdate Edited']);
  });

  test.each(COLLECTIONS)('find what they built in a $kind stored after that save', async ({ name, target }) => {
    const models = library();
    const author = await models.Author.create({ name: 'Ann' });
    const seen = [];
    models[target].observe({
      async afterCreate(member) {
        if (member.name !== 'a') return;
        const built = author[name].build({ name: 'c' });
        await author.save();
        seen.push(built.isPersisted);
      },
    });
    author[name].build({ name: 'a' });
    author[name].build({ name: 'b' });
    await author.save();
    expect([seen, await storedNames(context, author, name)]).toEqual([[true], ['a', 'b', 'c']]);
    expect(namesOf(await author[name])).toEqual(['a', 'b', 'c']);
  });

  test.each(COLLECTIONS)('may replace the members of a $kind', async ({ name, ids, target }) => {
    const models = library();
    const author = await models.Author.create({ name: 'Ann' });
    models[target].observe({ afterCreate: (member) => member.name === 'b' && author.update({ [ids]: [member.id] }) });
    for (const each of ['a', 'b', 'c']) author[name].build({ name: each });
    await author.save();
    expect([await storedNames(context, author, name), namesOf(await author[name])]).toEqual([['b'], ['b']]);
  });

  test.each(COLLECTIONS)('may replace a $kind that is being replaced', async ({ name, target }) => {
    const models = library();
    const author = await models.Author.create({ name: 'Ann' });
    const last = await models[target].create({ name: 'last' });
    models[target].observe({ afterCreate: () => author.update({ [name]: [last] }) });
    await author.update({ [name]: [models[target].new({ name: 'first' })] });
    expect([await storedNames(context, author, name), namesOf(await author[name])]).toEqual([['last'], ['last']]);
  });

  test.each(COLLECTIONS)('may add to a $kind that is being replaced', async ({ name, target }) => {
    const models = library();
    const author = await models.Author.create({ name: 'Ann' });
    models[target].observe({ afterCreate: (member) => member.name === 'a' && author[name].create({ name: 'c' }) });
    await author.update({ [name]: ['a', 'b'].map((each) => models[target].new({ name: each })) });
    const all = ['a', 'b', 'c'];
    expect([await storedNames(context, author, name), namesOf(await author[name])]).toEqual([all, all]);
  });
});

test.each([
  ['push', 'Book', 'books', (author, book) => author.books.push(book)],
  ['replace', 'Bio', 'bios', (author, bio) => author.bio.replace(bio)],
])('a record can %s itself into an association in its afterCreate', async (_, name, table, link) => {
  const models = library({ 'Book.author': { counterCache: true } });
  const author = await models.Author.create({ name: 'Ann' });
  models[name].observe({ afterCreate: (record) => link(author, record) });
  const record = await models[name].create({ name: 'Filed' });
  expect([await context.column(table, 'author_id'), record.changes]).toEqual([[author.id], {}]);
  expect(await context.column('authors', 'books_count')).toEqual([await context.count('books')]);
});

test("a counter follows a record that an earlier one's destroy callback has moved", async () => {
  const { Author, Book } = library({ 'Book.author': { counterCache: true } });
  const [ann, bob] = [await Author.create({ name: 'Ann' }), await Author.create({ name: 'Bob' })];
  const [first, second] = [await ann.books.create({ name: '1' }), await ann.books.create({ name: '2' })];
  Book.observe({
    async beforeDestroy({ name }) {
      if (name === '1') await (await Book.find(second.id)).update({ author: bob });
    },
  });
  await ann.books.destroy(first, second);
  expect(await context.column('authors', 'books_count')).toEqual([0, 0]);
});

test.each([
  ['reload', (author) => author.reload()],
  ['lock', (author) => author.lock()],
  ['reload of the lists', (author) => Promise.all([author.books.reload(), author.notes.reload()])],
])("a member's callback may %s its owner, and the rest of the save still happens", async (_, refresh) => {
  const { Author, Book, Genre } = library({ 'Author.notes': { nestedAttributes: true } });
  const author = await Author.create({ name: 'Ann', notesAttributes: [{ name: 'old' }] });
  Book.observe({ afterCreate: () => refresh(author) });
  author.bio.build({ name: 'bio' });
  for (const name of ['a', 'b']) author.books.build({ name });
  await author.update({
    genres: [await Genre.create({ name: 'genre' })],
    notesAttributes: [{ id: author.notes.loaded[0].id, name: 'edited' }, { name: 'new' }],
  });
  const expected = { books: ['a', 'b'], notes: ['edited', 'new'], genres: ['genre'], bio: ['bio'] };
  for (const [name, names] of Object.entries(expected))
    expect([await storedNames(context, author, name), namesOf([await author[name]].flat())]).toEqual([names, names]);
});

test.each(['afterCreate', 'afterSave'])('a through list that %s replaces loses its first members', async (event) => {
  const { Author, Publisher } = library();
  const [first, second] = [await Publisher.create({ name: 'first' }), await Publisher.create({ name: 'second' })];
  Author.observe({ [event]: (author) => author.publishers.set([second]) });
  const author = await Author.create({ name: 'Ann', publishers: [first] });
  expect(await storedNames(context, author, 'publishers')).toEqual(['second']);
});

test("a reload in a member's callback leaves no list loaded that is out of date", async () => {
  const { Author, Book, Note } = library({ 'Author.notes': { autosave: true } });
  const author = await Author.create({ name: 'Ann', notes: [Note.new({ name: 'gone' })] });
  await Promise.all([author.notes, author.books, author.genres]);
  Book.observe({ afterCreate: () => Note.deleteAll().then(() => author.reload()) });
  author.books.build({ name: 'a' });
  await author.save();
  expect([author.notes.isLoaded, author.books.isLoaded, author.genres.isLoaded]).toEqual([false, false, false]);
  expect([await author.notes, namesOf(await author.books)]).toEqual([[], ['a']]);
});

test('a through member that a callback builds before such a reload keeps its join record', async () => {
  const { Author, Publisher } = library();
  const author = await Author.create({ name: 'Ann' });
  Publisher.observe({
    async afterCreate({ name }) {
      if (name !== 'a') return;
      author.publishers.build({ name: 'b' });
      await author.reload();
    },
  });
  await author.update({ publishers: [Publisher.new({ name: 'a' })] });
  await author.save();
  expect(await storedNames(context, author, 'publishers')).toEqual(['a', 'b']);
});
