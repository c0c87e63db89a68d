import {
  AssociationTypeMismatch,
  ReadOnlyAssociation,
  RecordInvalid,
  RecordNotFound,
  RecordNotSaved,
  habtm,
  preload,
} from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { COLLECTIONS, library, storedNames, useLibrary } from './support/library.js';
import { createNamed, namesOf } from './support/schema.js';

const context = useLibrary();

describe.each(COLLECTIONS)('$kind', ({ name, target, joinTable }) => {
  const models = library();
  const { Author, Agency } = models;
  const Target = models[target];
  const stored = (author) => storedNames(context, author, name);

  /** An author with the members a and b, and c, which is nobody's. */
  async function seed() {
    const author = await Author.create({ name: 'ann' });
    const [a, b] = await createNamed(author[name], 'a', 'b');
    return { author: await Author.find(author.id), a, b, c: await Target.create({ name: 'c' }) };
  }

  async function expectMembers(author, names) {
    expect(await stored(author)).toEqual(names);
    expect(namesOf(await author[name])).toEqual(names);
    expect(await author[name].size()).toBe(names.length);
    expect(await context.writes(() => author.save())).toEqual([]);
  }

  describe.each([
    ['not loaded', () => {}],
    ['loaded', (author) => author[name]],
    ['preloaded with a filter', (author) => preload([author], { [name]: (q) => q.where({ name: 'a' }) })],
    ['preloaded with a limit', (author) => preload([author], { [name]: (q) => q.order({ name: 'desc' }).limit(1) })],
  ])('of a saved owner, %s', (_, load) => {
    const writers = {
      'push adds stored and new records': [(list, { c }) => list.push(c, [Target.new({ name: 'd' })]), 'abcd'],
      'create adds a record': [(list) => list.create({ name: 'd' }), 'abd'],
      'replace keeps only the given': [(list, { b, c }) => list.replace([b, c, Target.new({ name: 'd' })]), 'bcd'],
      'setIds keeps only the given': [(list, { a, c }) => list.setIds([a.id, c.id]), 'ac'],
      'delete removes one': [(list, { a }) => list.delete(a), 'b'],
      'destroy removes one': [(list, { b }) => list.destroy(b), 'a'],
      'clear removes all': [(list) => list.clear(), ''],
      'destroyAll removes all': [(list) => list.destroyAll(), ''],
      'deleteAll removes all': [(list) => list.deleteAll(), ''],
      'build and save adds a record': [(list, { author }) => (list.build({ name: 'd' }), author.save()), 'abd'],
      'set and save keeps only the given': [(list, { author, c }) => (list.set([c]), author.save()), 'c'],
      'a plain save removes nothing': [(_, { author }) => author.update({ name: 'anna' }), 'ab'],
    };
    test.each(Object.keys(writers))('%s', async (title) => {
      const [write, expected] = writers[title];
      const seeded = await seed();
      const other = await Author.create({ name: 'bob', [name]: [Target.new({ name: 'z' })] });
      await load(seeded.author);
      await write(seeded.author[name], seeded);
      await expectMembers(seeded.author, expected.split(''));
      expect(await stored(other)).toEqual(['z']);
    });
  });

  describe('of a new owner', () => {
    const writers = {
      push: [(list, { c }) => list.push(c, Target.new({ name: 'd' })), 'abcd'],
      build: [(list) => list.build({ name: 'd' }), 'abd'],
      set: [(list, { b, c }) => list.set([b, c]), 'bc'],
      replace: [(list, { a, c }) => list.replace([a, c]), 'ac'],
      setIds: [(list, { a, c }) => list.setIds([a.id, c.id]), 'ac'],
      delete: [(list, { a }) => list.delete(a), 'b'],
      'destroy of a built record': [(list, { b }) => list.destroy(b), 'a'],
      clear: [(list) => list.clear(), ''],
      deleteAll: [(list) => list.deleteAll(), ''],
    };
    test.each(Object.keys(writers))('%s waits for the save', async (title) => {
      const [write, expected] = writers[title];
      const [a, c] = await createNamed(Target, 'a', 'c');
      const author = Author.new({ name: 'ann', [name]: [a] });
      const b = author[name].build({ name: 'b' });
      expect(await context.writes(() => write(author[name], { a, b, c }))).toEqual([]);
      expect(namesOf(await author[name])).toEqual(expected.split(''));
      await author.save();
      await expectMembers(author, expected.split(''));
    });

    test('create says to save the owner first', async () => {
      await expect(Author.new({ name: 'ann' })[name].create({ name: 'a' })).rejects.toThrow(/not saved yet/);
    });

    test('a record that was let go is not linked by its own save', async () => {
      const author = Author.new({ name: 'ann' });
      const record = author[name].build({ name: 'a' });
      await author[name].delete(record);
      await record.save();
      expect(await context.count('authors')).toBe(0);
    });
  });

  test('set and build write nothing until the save', async () => {
    const { author, c } = await seed();
    author[name].set([c]);
    author[name].build({ name: 'd' });
    expect(namesOf(await author[name])).toEqual(['c', 'd']);
    expect(await stored(author)).toEqual(['a', 'b']);
    await author.save();
    await expectMembers(author, ['c', 'd']);
  });

  test('a push after set survives the save', async () => {
    const { author, a, c } = await seed();
    author[name].set([a]);
    await author[name].push(c);
    await author.save();
    await expectMembers(author, ['a', 'c']);
  });

  test('a delete after set takes the record out of the staged list', async () => {
    const { author, a, c } = await seed();
    author[name].set([a, c]);
    expect(await author[name].delete(c)).toEqual([c]);
    await author.save();
    await expectMembers(author, ['a']);
  });

  test('clear drops a staged list too', async () => {
    const { author, c } = await seed();
    author[name].set([c]);
    await author[name].clear();
    await expectMembers(author, []);
  });

  test('pushing a built record links it once', async () => {
    const { author } = await seed();
    await author[name].push(author[name].build({ name: 'd' }));
    await expectMembers(author, ['a', 'b', 'd']);
  });

  test('a built record that is saved by itself is linked once', async () => {
    const { author } = await seed();
    await author[name].build({ name: 'd' }).save();
    await author.save();
    await expectMembers(author, ['a', 'b', 'd']);
  });

  test('a built record that is destroyed is not saved with its owner', async () => {
    const { author } = await seed();
    await author[name].build({ name: 'd' }).destroy();
    await author.save();
    expect(await stored(author)).toEqual(['a', 'b']);
  });

  test('push adds all or none', async () => {
    const { author, c } = await seed();
    await author[name];
    const before = await context.snapshot();
    const invalid = Target.new({ name: '' });
    await expect(author[name].push(c, invalid)).rejects.toThrow(RecordInvalid);
    expect(await author[name].tryPush(c, invalid)).toBe(false);
    expect(invalid.errors.on('name')).toEqual(["can't be blank"]);
    expect(await context.snapshot()).toEqual(before);
    expect(c.changes).toEqual({});
    expect(await author[name].tryPush(c)).toBe(true);
    await expectMembers(author, ['a', 'b', 'c']);
  });

  test('a failed replace keeps the members', async () => {
    const { author, c } = await seed();
    await author[name];
    await expect(author[name].replace([c, Target.new({ name: '' })])).rejects.toThrow(/Name can't be blank/);
    await expectMembers(author, ['a', 'b']);
  });

  test('replace also removes members that were added since the load', async () => {
    const { author, a, c } = await seed();
    await author[name];
    await (await Author.find(author.id))[name].push(c);
    await author[name].replace([a]);
    await expectMembers(author, ['a']);
  });

  test("delete and destroy leave another owner's member alone", async () => {
    const { a } = await seed();
    const other = await Author.create({ name: 'bob' });
    const before = await context.snapshot();
    expect(await other[name].delete(a)).toEqual([]);
    expect(await other[name].destroy(a)).toEqual([]);
    expect(a.isDestroyed).toBe(false);
    expect(await context.snapshot()).toEqual(before);
  });

  test(`delete keeps the record, and destroy ${joinTable ? 'does too' : 'does not'}`, async () => {
    const { author, a, b } = await seed();
    expect(await author[name].delete(a)).toEqual([a]);
    expect(await author[name].destroy(b)).toEqual([b]);
    expect(await context.column(name)).toEqual(joinTable ? ['a', 'b', 'c'] : ['a', 'c']);
    expect(b.isDestroyed).toBe(!joinTable);
  });

  test.each([[null], [undefined], [7], [{ name: 'a' }], [Agency.new()]])('%o is refused as a member', async (wrong) => {
    const author = await Author.create({ name: 'ann' });
    await expect(author[name].push(wrong)).rejects.toThrow(AssociationTypeMismatch);
    await expect(author[name].replace([wrong])).rejects.toThrow(AssociationTypeMismatch);
    await expect(author[name].delete(wrong)).rejects.toThrow(AssociationTypeMismatch);
    expect(() => author[name].set([wrong])).toThrow(AssociationTypeMismatch);
  });

  test('nothing is linked to or from a row that is gone', async () => {
    const [ann, bob] = await createNamed(Author, 'ann', 'bob');
    const [a, b] = await createNamed(Target, 'a', 'b');
    await Author.where({ id: ann.id }).deleteAll();
    await expect(ann[name].push(a)).rejects.toThrow(RecordNotFound);
    await b.destroy();
    await expect(bob[name].push(b)).rejects.toThrow(/has been destroyed/);
    await bob.destroy();
    await expect(bob[name].push(a)).rejects.toThrow(RecordNotSaved);
  });

  test('pushes that run at once on one owner all land', async () => {
    const author = await Author.create({ name: 'ann' });
    await author[name];
    await Promise.all(['a', 'b', 'c', 'd'].map((member) => author[name].push(Target.new({ name: member }))));
    await expectMembers(author, ['a', 'b', 'c', 'd']);
  });
});

test('a through association without one join record for each link is read-only', async () => {
  const { Author, Chapter } = library();
  const author = await Author.create({ name: 'ann' });
  await expect(author.chapters.push(Chapter.new())).rejects.toThrow(ReadOnlyAssociation);
  await expect(author.chapters.clear()).rejects.toThrow(ReadOnlyAssociation);
  expect(() => author.chapters.build()).toThrow(ReadOnlyAssociation);
  expect(() => (author.chapterIds = [])).toThrow(ReadOnlyAssociation);
});

test("pushing another owner's record moves it, even from a stale copy", async () => {
  const { Author, Book } = library();
  const [ann, bob] = await createNamed(Author, 'ann', 'bob');
  const stale = await ann.books.create({ name: 'a' });
  await bob.books.push(await Book.find(stale.id));
  expect(await storedNames(context, bob, 'books')).toEqual(['a']);
  await ann.books.push(stale);
  expect(await storedNames(context, ann, 'books')).toEqual(['a']);
});

test('a member of a subclass without a type column keeps its place when the list is loaded', async () => {
  const models = library();
  class Draft extends models.Book {}
  const author = await models.Author.create({ name: 'Ann' });
  const draft = await Draft.create({ name: 'draft' });
  await author.books.push(draft);
  expect((await author.books)[0]).toBe(draft);
});

test('two habtm over one join table link a record to a new owner once', async () => {
  const models = library();
  habtm(() => models.Genre, { scope: (genres) => genres.order('name') })(models.Author.prototype, 'sorted');
  const genres = [await models.Genre.create({ name: 'stored' }), models.Genre.new({ name: 'new' })];
  const author = await models.Author.create({ name: 'ann', genres, sorted: genres });
  expect(await storedNames(context, author, 'genres')).toEqual(['new', 'stored']);
});
