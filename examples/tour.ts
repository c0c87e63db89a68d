// A short tour, with the SQL of each step. It runs on in-memory SQLite, or on DATABASE_URL if that is set.
import { belongsTo, column, gt, habtm, hasMany, hasManyThrough, validates } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { Base, foreignKey, withTables } from './support.js';
import type { Tables } from './support.js';

class Author extends Base {
  @column('string') declare name: string;

  @hasMany(() => Book, { dependent: 'destroy', nestedAttributes: true }) declare books: HasMany<typeof Book>;
  @hasManyThrough(() => Genre, { through: 'books' }) declare genres: HasMany<typeof Genre>;
}

class Book extends Base {
  @column('string') @validates({ presence: true }) declare title: string;
  @column('integer') declare year: number;
  @column('integer') declare authorId: number;

  @belongsTo(() => Author) declare author: BelongsTo<typeof Author>;
  @habtm(() => Genre) declare genres: HasMany<typeof Genre>;
  declare genreIds: number[];

  static after(year: number) {
    return this.where({ year: gt(year) });
  }
}

class Genre extends Base {
  @column('string') declare name: string;
}

const tables: Tables = {
  authors(table) {
    table.increments();
    table.string('name');
  },
  books(table) {
    table.increments();
    table.string('title');
    table.integer('year');
    foreignKey(table, 'author_id', 'authors');
  },
  genres(table) {
    table.increments();
    table.string('name');
  },
  books_genres(table) {
    foreignKey(table, 'book_id', 'books');
    foreignKey(table, 'genre_id', 'genres');
  },
};

const step = (title: string) => console.log(`\n${title}`);
const result = (value: unknown) => console.log('  =>', value);

await withTables(tables, async (db) => {
  const fantasy = await Genre.create({ name: 'Fantasy' });
  const scifi = await Genre.create({ name: 'Science fiction' });
  const stop = db.onQuery(({ sql }) => console.log(`     ${sql}`));

  step('Save an author, her books and their genres in one transaction');
  const ursula = await Author.create({
    name: 'Ursula K. Le Guin',
    booksAttributes: [
      { title: 'A Wizard of Earthsea', year: 1968, genres: [fantasy] },
      { title: 'The Dispossessed', year: 1974, genres: [scifi] },
    ],
  });
  result(ursula.toJSON());

  step('Chain a scope on an association');
  result(await ursula.books.after(1970).pluck('title'));

  step('Go through one association to another');
  result(await ursula.genres.order('name').pluck('name'));

  step('Preload to any depth, with one statement for each association');
  const author = await Author.preload({ books: (books) => books.order('year').preload('genres') }).find(ursula.id);
  result(author.books.loaded.map((book) => `${book.title}: ${book.genres.loaded[0]?.name}`));

  step('Forget to preload: lazy loads are batched');
  const books = await Book.order('year');
  result(await Promise.all(books.map(async (book) => (await book.author).name)));

  step('Assign ids: nothing is written while the book is invalid');
  const book = books[0]!;
  book.genreIds = [fantasy.id, scifi.id];
  await book.tryUpdate({ title: '' });
  result(book.errors.fullMessages);

  step('Correct it: only the missing link is inserted');
  await book.update({ title: 'A Wizard of Earthsea' });
  result(await book.genres.count());

  step('Destroy the author, her books and their links, a level at a time');
  await author.destroy();
  result({ books: await Book.count(), genres: await Genre.count() });
  stop();
});
