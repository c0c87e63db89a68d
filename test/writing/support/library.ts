import {
  Model,
  belongsTo,
  column,
  habtm,
  hasMany,
  hasManyThrough,
  hasOne,
  hasOneThrough,
  polymorphic,
  validates,
} from 'kinrecord';
import { useSchema } from './schema.js';

const TABLES = {
  authors: {
    name: 'string',
    books_count: 'integer default 0',
    notes_count: 'integer default 0',
    updated_at: 'datetime',
    wrote_at: 'datetime',
  },
  books: {
    name: 'string',
    author_id: '-> authors',
    published: 'boolean',
    notes_count: 'integer default 0',
    updated_at: 'datetime',
  },
  chapters: { name: 'string', book_id: '-> books' },
  bios: { name: 'string', author_id: '-> authors unique', updated_at: 'datetime' },
  notes: { name: 'string', subject_id: 'integer', subject_type: 'string' },
  genres: { name: 'string unique' },
  authors_genres: { id: false, author_id: '-> authors not null', genre_id: '-> genres not null' },
  publishers: { name: 'string', contracts_count: 'integer default 0' },
  contracts: { name: 'string', author_id: '-> authors', publisher_id: '-> publishers' },
  payments: { name: 'string', contract_id: '-> contracts not null' },
  agencies: { name: 'string' },
  mandates: { name: 'string', author_id: '-> authors', agency_id: '-> agencies' },
};

export const useLibrary = (options = {}) => useSchema(TABLES, options);

/** Fresh models with an association of every kind. Options are given by association: `{ 'Author.books': { … } }`. */
export function library(options = {}): Record<string, any> {
  class Named extends Model {
    static abstract = true;
    @column('integer') declare id;
    @column('string') @validates({ presence: true }) declare name;
  }

  class Author extends Named {
    @column('integer', { default: 0 }) declare booksCount;
    @column('integer', { default: 0 }) declare notesCount;
    @column('datetime') declare updatedAt;
    @column('datetime') declare wroteAt;
    @hasMany(() => Book, options['Author.books']) declare books;
    @hasMany(() => Note, { as: 'subject', ...options['Author.notes'] }) declare notes;
    @hasOne(() => Bio, options['Author.bio']) declare bio;
    @habtm(() => Genre, options['Author.genres']) declare genres;
    @hasMany(() => Contract, options['Author.contracts']) declare contracts;
    @hasManyThrough(() => Publisher, { through: 'contracts', ...options['Author.publishers'] }) declare publishers;
    @hasOne(() => Mandate, options['Author.mandate']) declare mandate;
    @hasOneThrough(() => Agency, { through: 'mandate', ...options['Author.agency'] }) declare agency;
    @hasManyThrough(() => Chapter, { through: 'books' }) declare chapters;
  }

  class Book extends Named {
    @column('integer') declare authorId;
    @column('boolean') declare published;
    @column('integer', { default: 0 }) declare notesCount;
    @column('datetime') declare updatedAt;
    @belongsTo(() => Author, { optional: true, ...options['Book.author'] }) declare author;
    @hasMany(() => Chapter, options['Book.chapters']) declare chapters;
    @hasMany(() => Note, { as: 'subject', ...options['Book.notes'] }) declare notes;
  }

  class Chapter extends Named {
    @column('integer') declare bookId;
    @belongsTo(() => Book, options['Chapter.book']) declare book;
  }

  class Bio extends Named {
    @column('integer') declare authorId;
    @column('datetime') declare updatedAt;
    @belongsTo(() => Author, { optional: true, ...options['Bio.author'] }) declare author;
  }

  class Note extends Named {
    @column('integer') declare subjectId;
    @column('string') declare subjectType;
    @polymorphic(() => [Author, Book], { optional: true, ...options['Note.subject'] }) declare subject;
  }

  class Genre extends Named {
    @habtm(() => Author, options['Genre.authors']) declare authors;
  }

  class Publisher extends Named {
    @column('integer', { default: 0 }) declare contractsCount;
    @hasMany(() => Contract, options['Publisher.contracts']) declare contracts;
    @hasManyThrough(() => Author, { through: 'contracts', ...options['Publisher.authors'] }) declare authors;
  }

  class Contract extends Model {
    @column('integer') declare id;
    @column('string') declare name;
    @column('integer') declare authorId;
    @column('integer') declare publisherId;
    @belongsTo(() => Author, options['Contract.author']) declare author;
    @belongsTo(() => Publisher, options['Contract.publisher']) declare publisher;
    @hasMany(() => Payment, options['Contract.payments']) declare payments;
  }

  class Payment extends Named {
    @column('integer') declare contractId;
    @belongsTo(() => Contract) declare contract;
  }

  class Agency extends Named {}

  class Mandate extends Model {
    @column('integer') declare id;
    @column('string') declare name;
    @column('integer') declare authorId;
    @column('integer') declare agencyId;
    @belongsTo(() => Author) declare author;
    @belongsTo(() => Agency) declare agency;
  }

  return { Author, Book, Chapter, Bio, Note, Genre, Publisher, Contract, Payment, Agency, Mandate };
}

const MEMBERS = {
  books: 'books t where t.author_id = ?',
  notes: "notes t where t.subject_type = 'Author' and t.subject_id = ?",
  genres: 'genres t join authors_genres j on j.genre_id = t.id where j.author_id = ?',
  publishers: 'publishers t join contracts j on j.publisher_id = t.id where j.author_id = ?',
  bio: 'bios t where t.author_id = ?',
  agency: 'agencies t join mandates j on j.agency_id = t.id where j.author_id = ?',
};

/** The names of an author's members, by plain SQL. */
export async function storedNames({ db }, author, association) {
  const knex = db.current();
  const members = knex.raw(`(select t.name from ${MEMBERS[association]}) as members`, [author.id]);
  return await knex.from(members).orderBy('name').pluck('name');
}

/** Each kind of collection that an author has. */
export const COLLECTIONS = [
  { kind: 'hasMany', name: 'books', ids: 'bookIds', target: 'Book' },
  { kind: 'polymorphic hasMany', name: 'notes', ids: 'noteIds', target: 'Note' },
  { kind: 'habtm', name: 'genres', ids: 'genreIds', target: 'Genre', joinTable: 'authors_genres' },
  { kind: 'hasManyThrough', name: 'publishers', ids: 'publisherIds', target: 'Publisher', joinTable: 'contracts' },
];
