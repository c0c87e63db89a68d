import fc from 'fast-check';
import { Rollback } from 'kinrecord';
import { expect, test } from 'vitest';
import { library, useLibrary } from './support/library.js';
import { namesOf } from './support/schema.js';

const context = useLibrary();

const COLLECTIONS = { books: 'Book', genres: 'Genre', publishers: 'Publisher' };

/** What the database should hold: plain data, which every write below changes by the documented rules. */
class Reference {
  /** Each author's members, by collection. */
  authors: Record<string, Record<string, string[]>> = {};
  /** The names of the rows that exist, by collection. */
  rows: Record<string, string[]> = { books: [], genres: [], publishers: [] };

  add(author, collection, names) {
    this.rows[collection] = [...new Set([...this.rows[collection], ...names])];
    for (const [other, lists] of Object.entries(this.authors))
      if (other === author || collection === 'books')
        lists[collection] = lists[collection].filter((name) => !names.includes(name));
    this.authors[author][collection].push(...new Set<string>(names));
  }

  remove(author, collection, names) {
    const leaving = this.authors[author][collection].filter((name) => names.includes(name));
    this.authors[author][collection] = this.authors[author][collection].filter((name) => !leaving.includes(name));
    if (collection === 'books') this.rows.books = this.rows.books.filter((name) => !leaving.includes(name));
  }

  replace(author, collection, names) {
    this.remove(
      author,
      collection,
      this.authors[author][collection].filter((name) => !names.includes(name)),
    );
    this.add(author, collection, names);
  }
}

// Each is the real write, and what it does to the reference. `picked` are stored records, and `fresh` is a new name.
const WRITES = {
  push: [({ list, picked }) => list.push(picked), ({ names }) => ['add', names]],
  create: [({ list, attributes }) => list.create(attributes), ({ fresh }) => ['add', [fresh]]],
  build: [({ list, author, attributes }) => (list.build(attributes), author.save()), ({ fresh }) => ['add', [fresh]]],
  replace: [
    ({ list, picked, Target, attributes }) => list.replace([...picked, Target.new(attributes)]),
    ({ names, fresh }) => ['replace', [...names, fresh]],
  ],
  set: [({ list, author, picked }) => (list.set(picked), author.save()), ({ names }) => ['replace', names]],
  setIds: [
    ({ list, picked }) => list.setIds(['', ...picked.map(({ id }) => `${id}`)]),
    ({ names }) => ['replace', names],
  ],
  stagedIds: [
    ({ author, collection, picked }) =>
      author.update({ [`${collection.slice(0, -1)}Ids`]: picked.map(({ id }) => id) }),
    ({ names }) => ['replace', names],
  ],
  delete: [({ list, picked }) => list.delete(picked), ({ names }) => ['remove', names]],
  destroy: [({ list, picked }) => list.destroy(picked), ({ names }) => ['remove', names]],
  clear: [({ list }) => list.clear(), () => ['replace', []]],
  destroyOwner: [({ author }) => author.destroy(), () => ['replace', []]],
  nested: [
    ({ author, collection, members }) =>
      author.update({ [`${collection}Attributes`]: members.map(({ id }) => ({ id, _destroy: '1' })) }),
    ({ members }) => ['remove', namesOf(members)],
  ],
};

const STAGING = ['build', 'set', 'stagedIds', 'nested'];

const step = fc.record({
  write: fc.constantFrom(...Object.keys(WRITES)),
  collection: fc.constantFrom('books', 'books', 'genres', 'publishers'),
  owner: fc.nat(5),
  picks: fc.array(fc.nat(20), { maxLength: 4 }),
  // Objects that were used before may be stale by now.
  staleOwner: fc.boolean(),
  stalePicks: fc.boolean(),
  // A rollback after the write, or a callback that throws at its nth call.
  failure: fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, fc.constant('rollback'), fc.nat(4)),
  retry: fc.boolean(),
});

class World {
  reference = new Reference();
  objects = new Map();
  fuse = -1;
  names = 0;
  models;

  constructor(withCallbacks) {
    const nestedAttributes = { allowDestroy: true };
    this.models = library({
      'Author.books': { dependent: 'destroy', nestedAttributes },
      'Author.genres': { nestedAttributes },
      'Author.contracts': { dependent: 'destroy' },
      'Author.publishers': { unique: true, nestedAttributes },
      'Book.author': { counterCache: true, touch: true },
      'Book.chapters': { dependent: 'destroy', nestedAttributes },
      'Contract.publisher': { counterCache: true },
    });
    const burn = () => {
      if (this.fuse-- === 0) throw new Error('injected');
    };
    // Without callbacks on the members, they are written in batches.
    for (const model of withCallbacks ? Object.values<any>(this.models) : [this.models.Author])
      model.observe({ afterSave: burn, afterDestroy: burn, afterTouch: burn });
  }

  attributes(collection) {
    const name = `n${this.names++}`;
    return collection === 'books' ? { name, chaptersAttributes: [{ name }] } : { name };
  }

  async addAuthor() {
    const name = `n${this.names++}`;
    const nested = Object.keys(COLLECTIONS).map(
      (collection) => [collection, [this.attributes(collection), this.attributes(collection)]] as const,
    );
    const attributes = Object.fromEntries(nested.map(([collection, entries]) => [`${collection}Attributes`, entries]));
    const author = await this.models.Author.create({ name, ...attributes });
    this.objects.set(name, author);
    this.reference.authors[name] = { books: [], genres: [], publishers: [] };
    for (const [collection, entries] of nested) this.reference.add(name, collection, namesOf(entries));
  }

  async object(model, name, stale) {
    if (!stale || !this.objects.has(name)) this.objects.set(name, await model.findBy({ name }));
    return this.objects.get(name);
  }

  async run({ write, collection, owner, picks, staleOwner, stalePicks, failure, retry }) {
    const { reference, models } = this;
    const authors = Object.keys(reference.authors);
    const authorName = authors[owner % authors.length];
    const author = await this.object(models.Author, authorName, staleOwner);
    const Target = models[COLLECTIONS[collection]];
    const pool = reference.rows[collection];
    const names = pool.length > 0 ? [...new Set<string>(picks.map((pick) => pool[pick % pool.length]))] : [];
    const picked = [];
    for (const name of names) picked.push(await this.object(Target, name, stalePicks));
    const members = picked.filter(({ name }) => reference.authors[authorName][collection].includes(name));
    const attributes = this.attributes(collection);
    const input = {
      author,
      collection,
      list: author[collection],
      Target,
      names,
      picked,
      members,
      attributes,
      fresh: attributes.name,
    };

    // Other objects' writes cannot reach a loaded list, so each write starts from a current one, or from none.
    if (author[collection].isLoaded || picks.length % 2 === 0) await author[collection].reload();
    const [perform, effect] = WRITES[write];
    const before = await context.snapshot();
    if (!(await this.attempt(() => perform(input), failure))) {
      expect(await context.snapshot()).toEqual(before);
      if (retry) await (STAGING.includes(write) ? author.save() : perform(input));
      else if (STAGING.includes(write)) return this.objects.clear();
      else return await this.checkLoaded(author, collection);
    }

    const [change, changed] = effect(input);
    reference[change](authorName, collection, changed);
    if (write !== 'destroyOwner') return await this.checkLoaded(author, collection);
    reference.replace(authorName, 'books', []);
    delete reference.authors[authorName];
    await this.addAuthor();
  }

  async attempt(work, failure) {
    if (failure === 'rollback') {
      return await context.db.transaction(async () => {
        await work();
        throw new Rollback();
      });
    }
    this.fuse = failure ?? -1;
    try {
      await work();
      return true;
    } catch (error: any) {
      if (error.message !== 'injected') throw error;
      return false;
    } finally {
      this.fuse = -1;
    }
  }

  async checkLoaded(author, collection) {
    expect(namesOf(await author[collection])).toEqual(this.reference.authors[author.name][collection].toSorted());
  }

  async checkTables() {
    const tables: any = {};
    for (const table of ['authors', 'books', 'chapters', 'genres', 'publishers', 'contracts'])
      tables[table] = await context.rows(table);
    const links = {
      genres: await context.rows('authors_genres', 'author_id', 'genre_id'),
      publishers: tables.contracts,
    };
    const nameOf = (table, id) => tables[table].find((row) => row.id === id).name;

    expect(namesOf(tables.authors)).toEqual(Object.keys(this.reference.authors).sort());
    for (const [table, names] of Object.entries(this.reference.rows))
      expect(namesOf(tables[table])).toEqual(names.toSorted());
    // Every book has its chapter, and no chapter has outlived its book.
    expect(tables.chapters.map(({ book_id: id }) => nameOf('books', id)).sort()).toEqual(namesOf(tables.books));
    for (const { id, name, books_count: count } of tables.authors) {
      const expected = this.reference.authors[name];
      const books = tables.books.filter((book) => book.author_id === id);
      expect([namesOf(books), count]).toEqual([expected.books.toSorted(), books.length]);
      for (const [table, rows] of Object.entries<any>(links)) {
        const linked = rows
          .filter((row) => row.author_id === id)
          .map((row) => nameOf(table, row.genre_id ?? row.publisher_id));
        expect(linked.sort()).toEqual(expected[table].toSorted());
      }
    }
    for (const { id, contracts_count: count } of tables.publishers)
      expect(count).toBe(tables.contracts.filter((contract) => contract.publisher_id === id).length);
  }
}

test('random writes, some of which fail, leave the rows, counters and loaded lists that a plain model has', async () => {
  const property = fc.asyncProperty(
    fc.boolean(),
    fc.array(step, { minLength: 1, maxLength: 20, size: 'max' }),
    async (withCallbacks, steps) => {
      await context.empty();
      const world = new World(withCallbacks);
      await world.addAuthor();
      await world.addAuthor();
      for (const next of steps) {
        await world.run(next);
        await world.checkTables();
      }
    },
  );
  await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 12) });
});
