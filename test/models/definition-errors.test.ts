import { DefinitionError, Model, beforeSave, belongsTo, column, habtm, hasMany, hasManyThrough } from 'kinrecord';
import { hasOne, model, polymorphic, validates } from 'kinrecord';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';

const context = useDatabase();
beforeAll(() => createTables(context.db, { authors: {}, books: { author_id: 'integer' } }));

class Base extends Model {
  static abstract = true;
  @column('integer') declare id: number;
}

class Shelf extends Base {}

class Book extends Base {
  @column('integer') declare authorId: number;
  @column('integer') declare shelfId: number;
  @belongsTo(() => Shelf) declare shelf;
}

/** A model with these decorators on its properties, and these static members. */
function author(decorators, statics = {}) {
  class Author extends Base {}
  for (const [property, given] of Object.entries(decorators))
    for (const decorate of [given].flat()) decorate(Author.prototype, property);
  return Object.assign(Author, statics);
}

const books = hasMany(() => Book);
const booksWith = (options) => ({ books: hasMany(() => Book, options) });
const shelves = (options) => hasManyThrough(() => Shelf, options);
const nameWith = (rules) => ({ name: [column('string'), validates(rules)] });

const MISTAKES = {
  'a missing foreign key': [
    { shelves: hasMany(() => Shelf) },
    /Author.shelves needs the foreign key 'authorId' on Shelf. Declare it with @column.*foreignKey option/,
  ],
  "a missing key on the owner's side": [{ book: belongsTo(() => Book) }, /Author.book needs .* 'bookId' on Author/],
  'a column name for a property': [booksWith({ foreignKey: 'author_id' }), /Author.books.*Did you mean 'authorId'/],
  'a key of the wrong width': [booksWith({ foreignKey: ['authorId', 'shelfId'] }), /Author.books.* 2 column.*\(id\)/],
  'an empty anyOf': [booksWith({ foreignKey: { anyOf: [] } }), /Author.books: anyOf takes a list/],
  'a missing type column': [
    { itemId: column('integer'), item: polymorphic(() => [Book]) },
    /Author.item needs the type column 'itemType'/,
  ],
  'a missing counter column': [
    { bookId: column('integer'), book: belongsTo(() => Book, { counterCache: true }) },
    /Author.book needs the column 'authorsCount' on Book/,
  ],
  'an unknown through': [
    { books, shelves: shelves({ through: 'boks' }) },
    /Author.shelves needs the through association 'boks' on Author.*Did you mean 'books'/,
  ],
  'an unknown source': [
    { books, shelves: shelves({ through: 'books', source: 'shelve' }) },
    /Author.shelves needs the source association 'shelve' on Book.*Did you mean 'shelf'/,
  ],
  'a source of another model': [
    { books, others: hasManyThrough(() => Book, { through: 'books', source: 'shelf' }) },
    /Author.others is declared to give Book, but its source Book.shelf does not/,
  ],
  'no through': [{ shelves: shelves({}) }, /Author.shelves needs the through option/],
  'a loop of throughs': [
    { a: shelves({ through: 'b' }), b: shelves({ through: 'a' }) },
    /Author.a goes through itself/,
  ],
  'through on hasMany': [booksWith({ through: 'x' }), /Author.books.*@hasManyThrough/],
  'an unknown option': [booksWith({ dependant: 'destroy' }), /Author.books has no option 'dependant'.*'dependent'/],
  'an unknown dependent': [booksWith({ dependent: 'delete_all' }), /dependent option.*Author.books.*'deleteAll'/],
  'an option of the wrong type': [booksWith({ autosave: 'yes' }), /autosave option.*Author.books.*boolean/],
  'options that are not an object': [booksWith(null), /Author.books takes an object of options/],
  'a nested option of the wrong type': [
    booksWith({ nestedAttributes: { allowDestroy: 'true' } }),
    /allowDestroy option.*Author.books.*boolean/,
  ],
  'an unknown inverse': [booksWith({ inverseOf: 'writer' }), /Author.books names the inverse 'writer'/],
  'a wrong inverse': [booksWith({ inverseOf: 'shelf' }), /Book.shelf is not the inverse of Author.books/],
  'an unknown hook': [booksWith({ afterAdd: 'notify' }), /afterAdd option.*Author.books.*'notify'/],
  'a class in place of a function': [
    { books: hasMany(Book) },
    /Author.books has no target model. Write @hasMany\(\(\)/,
  ],
  'a target that is not loaded': [{ book: hasOne(() => undefined) }, /Author.book has no target model/],
  'an abstract target': [{ things: hasMany(() => Base) }, /Author.things.*Base.*abstract/],
  'two associations with one name': [{ books: [books, books] }, /Author.books is declared twice/],
  'a column and an association with one name': [{ books: [column('json'), books] }, /Author.books is declared twice/],
  'an association that hides a method': [{ changes: books }, /Author.changes would hide Model's own 'changes'/],
  'an extension that hides a method': [booksWith({ extend: { push() {} } }), /Author.books.push would hide/],
  'a column that hides a method': [{ save: column('string') }, /Author.save would hide Model's.*\{ name: 'save' \}/],
  'a column that makes records thenable': [{ ['th' + 'en']: column('string') }, /Author.then would hide/],
  'a column without a type': [{ name: column() }, /Author.name needs a column type.*@column\('string'\)/],
  'an unknown column type': [{ name: column('strng') }, /Author.name.*Did you mean 'string'/],
  'an unknown column option': [{ name: column('string', { nme: 'a' }) }, /Author.name has no option 'nme'/],
  'a column option of the wrong type': [{ name: column('string', { hidden: 'true' }) }, /hidden option.*Author.name/],
  'a default of the wrong type': [
    { age: column('integer', { default: 'x' }) },
    /default of Author.age is not a number/,
  ],
  'a name that knex would misread': [{ ok: column('string', { name: 'ok?' }) }, /Author.ok cannot be named 'ok\?'/],
  'one column under two properties': [{ key: column('integer', { name: 'id' }) }, /Author maps the column 'id' to two/],
  'a null bound': [nameWith({ numericality: { greaterThan: null } }), /Author.name needs numbers as its bounds/],
  'unique JSON': [{ data: [column('json'), validates({ uniqueness: true })] }, /Author.data names the JSON column/],
  'a lockVersion that cannot count': [{ lockVersion: column('bigint') }, /Author.lockVersion would not lock/],
  'half a custom type': [{ url: column({ storedAs: 'text' }) }, /Author.url.*storedAs, load and dump/],
  'an unknown rule': [nameWith({ presense: true }), /Author.name has no option 'presense'.*'presence'/],
  'a rule without its figures': [nameWith({ length: {} }), /length rule.*Author.name needs a whole number/],
  'an unknown uniqueness scope': [nameWith({ uniqueness: { scope: 'shopId' } }), /Author.name names 'shopId'/],
  'a callback on a field': [{ name: beforeSave() }, /Author.name: @beforeSave belongs on an instance method/],
};

const SETTINGS = {
  'an unknown primary key': [{ primaryKey: 'ID' }, /Author.primaryKey names 'ID'.*Did you mean 'id'/],
  'a default scope that is no function': [{ defaultScope: {} }, /Author.defaultScope must be a static method/],
  'a table that knex would misread': [{ table: 'a as b' }, /table of Author cannot be named/],
  "another library's tableName": [{ tableName: 'writers' }, /Author.tableName.*static table/],
};

describe('is refused at first use, and each time after', () => {
  async function expectRefusal(Author, message) {
    const statements = await context.statements(async () => {
      expect(() => Author.new()).toThrow(DefinitionError);
      await expect(Author.count()).rejects.toThrow(message);
      await expect(Author.find(1)).rejects.toThrow(message);
      await expect(Author.insertAll([{}])).rejects.toThrow(message);
    });
    expect(statements).toEqual([]);
  }

  test.each(Object.entries(MISTAKES))('%s', (_, [decorators, message]) => expectRefusal(author(decorators), message));
  test.each(Object.entries(SETTINGS))('%s', (_, [statics, message]) => expectRefusal(author({}, statics), message));

  test('a model without columns', () => expectRefusal(class Empty extends Model {}, /Empty has no columns/));
});

test('a decorator without its parentheses says so at once', () => {
  const method = { value() {} };
  expect(() => column(Shelf.prototype, 'name', undefined)).toThrow('Write @column(…)');
  expect(() => beforeSave(Shelf.prototype, 'fill', method)).toThrow('Write @beforeSave(…)');
  expect(() => beforeSave(method.value, { kind: 'method', name: 'fill' })).toThrow('Write @beforeSave(…)');
  expect(() => model(Shelf)).toThrow('Write @model(…)');
});

test('@model() needs a model', () => {
  expect(() => model()(class Plain {})).toThrow('@model() is on Plain, which does not extend Model.');
});

test('a missing join table is named, with the option that changes it', async () => {
  const record = await author({ shelves: habtm(() => Shelf), books: habtm(() => Book) }).create();
  const message = /Author.books needs the join table 'authors_books', which does not exist.*joinTable/;
  await expect(record.books.count()).rejects.toThrow(message);
  await expect(record.books.ids()).rejects.toThrow(DefinitionError);
});

test('a missing table or column is named', async () => {
  await expect(Shelf.first()).rejects.toThrow(/Shelf needs the table 'shelves'.*static table/);
  await expect(Shelf.create()).rejects.toThrow(/Shelf needs the table 'shelves'/);
  await expect(Book.first()).rejects.toThrow(/shelf_id/);
});

test('a model without a key can be read, but not changed or found by id', async () => {
  class Entry extends Model {
    static table = 'books';
    @column('integer') declare authorId: number;
  }
  await Entry.create({ authorId: 5 });
  expect(await Entry.where({ authorId: 5 })).toHaveLength(1);
  await expect((await Entry.findBy({ authorId: 5 })).update({ authorId: 6 })).rejects.toThrow(DefinitionError);
  await expect((await Entry.findBy({ authorId: 5 })).destroy()).rejects.toThrow(DefinitionError);
  await expect(Entry.find(1)).rejects.toThrow(/Entry has no primary key.*static primaryKey/);
});
