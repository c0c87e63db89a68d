import { Model, belongsTo, column, habtm, hasMany } from 'kinrecord';
import { beforeAll } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';

export class Book extends Model {
  @column('integer') declare id: number;
  @column('string') declare title: string;
  @column('integer') declare pageCount: number;
  @column('boolean') declare featured: boolean;
  @column('json') declare details: unknown;
  @column('integer') declare seriesId: number;

  @belongsTo(() => Book, { optional: true, nestedAttributes: true }) declare series;
  @hasMany(() => Chapter, { nestedAttributes: { allowDestroy: true } }) declare chapters;
  @habtm(() => Genre) declare genres;

  reviewed = false;

  set headline(text: string) {
    this.title = text.toUpperCase();
  }

  get slug() {
    return this.title;
  }

  publish() {
    return this.update({ featured: true });
  }
}

export class Chapter extends Model {
  @column('integer') declare id: number;
  @column('string') declare title: string;
  @column('integer') declare bookId: number;
}

export class Genre extends Model {
  @column('integer') declare id: number;
}

export function useLibrary() {
  const context = useDatabase();
  beforeAll(async () => {
    await createTables(context.db, {
      books: { title: 'string', page_count: 'integer', featured: 'boolean', details: 'json', series_id: '-> books' },
      chapters: { title: 'string', book_id: '-> books' },
      genres: {},
      books_genres: { id: false, book_id: '-> books', genre_id: '-> genres' },
    });
    await Genre.insertAll([{}, {}, {}]);
    await Book.insertAll([{ title: 'first', pageCount: 0 }, { title: 'second' }]);
  });
  return context;
}
