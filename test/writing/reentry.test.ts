import { describe, expect, test } from 'vitest';
import { library, useLibrary } from './support/library.js';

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
    expect(log).toEqual(['afterCreate Book 0', 'afterCreate Book 1', 'afterUpdate Edited', 'afterCreate Sequel']);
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
