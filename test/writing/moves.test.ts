import { expect, test } from 'vitest';
import { library, storedNames, useLibrary } from './support/library.js';
import { createNamed } from './support/schema.js';

const context = useLibrary();

test.each([
  ['genres', 'Genre', 'genreIds'],
  ['publishers', 'Publisher', 'publisherIds'],
])('pushing a linked record to %s keeps it past a staged replacement', async (name, target, ids) => {
  const models = library({ 'Author.publishers': { unique: true } });
  const [a, b] = await createNamed(models[target], 'a', 'b');
  const author = await models.Author.create({ name: 'Ann', [ids]: [a.id] });
  author[ids] = [b.id];
  await author[name].push(a);
  await author.save();
  expect(await storedNames(context, author, name)).toEqual(['a', 'b']);
});

test.each([undefined, 'deleteAll'])(
  'clear() under dependent %s leaves a record that has left the scope',
  async (dependent) => {
    const { Author } = library({ 'Author.books': { dependent, scope: (books) => books.where({ published: false }) } });
    const author = await Author.create({ name: 'Ann' });
    const [book, draft] = [await author.books.create({ name: 'Out' }), await author.books.create({ name: 'Draft' })];
    await book.update({ published: true });
    await author.books.clear();
    expect([book.isPersisted, book.authorId]).toEqual([true, author.id]);
    expect(dependent ? draft.isDestroyed : draft.authorId === null).toBe(true);
    expect(await storedNames(context, author, 'books')).toEqual(['Out']);
  },
);

test("a moved record's former owner keeps its counter in memory", async () => {
  const { Author } = library({ 'Book.author': { counterCache: true } });
  const [ann, bob] = await createNamed(Author, 'Ann', 'Bob');
  await bob.books.push(await ann.books.create({ name: 'Moved' }));
  expect([ann.booksCount, bob.booksCount]).toEqual([0, 1]);
});

test('a hasOne that changes owners in one save runs its callbacks for the new one', async () => {
  const { Author, Bio, Genre } = library({ 'Genre.authors': { autosave: true } });
  Bio.observe({ beforeSave: (bio) => void (bio.name = `Of ${bio.authorId}`) });
  const [ann, bob] = await createNamed(Author, 'Ann', 'Bob');
  const genre = await Genre.create({ name: 'Novel', authors: [ann, bob] });
  const bio = await ann.bio.create({ name: 'Bio' });
  ann.bio.set(null);
  bob.bio.set(bio);
  await genre.save();
  expect(await Bio.pluck('authorId', 'name')).toEqual([[bob.id, `Of ${bob.id}`]]);
});
