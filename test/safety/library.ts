import { Model, belongsTo, column, habtm, hasMany, hasManyThrough, hasOne, validates } from 'kinrecord';
import type { BelongsTo, Database, HasMany, HasOne } from 'kinrecord';
import { createTables } from '../support/tables.js';

export class Author extends Model {
  @column('integer') declare id: number;
  @column('string') declare name: string;
  @column('integer') declare booksCount: number;

  @hasMany(() => Book, { dependent: 'destroy' }) declare books: HasMany<typeof Book>;
}

export class Book extends Model {
  @column('integer') declare id: number;
  @column('string') @validates({ presence: true }) declare title: string;
  @column('integer') declare authorId: number | null;

  @belongsTo(() => Author, { optional: true, counterCache: true }) declare author: BelongsTo<typeof Author, null>;
  @hasMany(() => Chapter, { dependent: 'destroy', nestedAttributes: true }) declare chapters: HasMany<typeof Chapter>;
  @hasOne(() => Cover, { dependent: 'destroy' }) declare cover: HasOne<typeof Cover>;
  @habtm(() => Genre) declare genres: HasMany<typeof Genre>;
  @hasMany(() => Tagging, { dependent: 'destroy' }) declare taggings: HasMany<typeof Tagging>;
  @hasManyThrough(() => Tag, { through: 'taggings', unique: true }) declare tags: HasMany<typeof Tag>;
}

export class Chapter extends Model {
  @column('integer') declare id: number;
  @column('string') declare title: string;
  @column('integer') declare bookId: number;

  @belongsTo(() => Book) declare book: BelongsTo<typeof Book>;
}

export class Cover extends Model {
  @column('integer') declare id: number;
  @column('string') declare colour: string;
  @column('integer') declare bookId: number;
}

export class Genre extends Model {
  @column('integer') declare id: number;
  @column('string') declare name: string;

  @habtm(() => Book) declare books: HasMany<typeof Book>;
}

export class Tag extends Model {
  @column('integer') declare id: number;
  @column('string') declare name: string;
  @column('integer') declare taggingsCount: number;

  @hasMany(() => Tagging) declare taggings: HasMany<typeof Tagging>;
  @hasManyThrough(() => Book, { through: 'taggings', unique: true }) declare books: HasMany<typeof Book>;
}

export class Tagging extends Model {
  @column('integer') declare id: number;
  @column('integer') declare bookId: number;
  @column('integer') declare tagId: number;

  @belongsTo(() => Book) declare book: BelongsTo<typeof Book>;
  @belongsTo(() => Tag, { counterCache: true }) declare tag: BelongsTo<typeof Tag>;
}

export const MODELS = [Author, Book, Chapter, Cover, Genre, Tag, Tagging];

/** Children before parents. */
const TABLES = ['taggings', 'books_genres', 'covers', 'chapters', 'books', 'authors', 'genres', 'tags'];

/** Neither join table has a unique index, so only kinrecord keeps a link from being made twice. */
export function createLibrary(db: Database, { foreignKeys = true } = {}) {
  const key = (table) => (foreignKeys ? `-> ${table}` : 'integer indexed');
  return createTables(db, {
    authors: { name: 'string', books_count: 'integer not null default 0' },
    books: { title: 'string', author_id: key('authors') },
    chapters: { title: 'string not null', book_id: key('books') },
    covers: { colour: 'string not null', book_id: key('books') },
    genres: { name: 'string unique' },
    tags: { name: 'string unique', taggings_count: 'integer not null default 0' },
    books_genres: { id: false, book_id: key('books'), genre_id: key('genres') },
    taggings: { book_id: key('books'), tag_id: key('tags') },
  });
}

export async function emptyLibrary(db: Database) {
  for (const table of TABLES) await db.knex(table).delete();
}

/** Every row of every table. */
export async function contentsOf(db: Database) {
  const contents: Record<string, any[]> = {};
  for (const table of TABLES)
    contents[table] = await db
      .current()(table)
      .orderBy(table === 'books_genres' ? ['book_id', 'genre_id'] : ['id']);
  return contents;
}

/** The rows whose counter cache differs from a real count. */
export async function wrongCounters(db: Database) {
  const { knex } = db;
  return [
    ...(await knex('authors').whereRaw('books_count <> (select count(*) from books where author_id = authors.id)')),
    ...(await knex('tags').whereRaw('taggings_count <> (select count(*) from taggings where tag_id = tags.id)')),
  ];
}

export const range = (length: number) => Array.from({ length }, (_, index) => index);
export const sorted = (numbers: number[]) => numbers.toSorted((a, b) => a - b);

/** Records in the order of their ids. */
export async function createMany(model, count: number, attributes?: object): Promise<any[]> {
  const rows = range(count).map((index) => ({
    [model === Book ? 'title' : 'name']: `${model.name} ${index}`,
    ...attributes,
  }));
  // insertAll is quicker, but moves no counters.
  if (attributes) for (const row of rows) await model.create(row);
  else await model.insertAll(rows);
  return (await model.order({ id: 'desc' }).limit(count)).reverse();
}
