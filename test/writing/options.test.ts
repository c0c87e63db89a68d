import { describe, expect, test } from 'vitest';
import { COLLECTIONS, library, storedNames, useLibrary } from './support/library.js';
import { createNamed, namesOf, times } from './support/schema.js';

const context = useLibrary();

describe.each([
  { kind: 'habtm', name: 'genres', target: 'Genre', options: {} },
  { kind: 'unique through association', name: 'publishers', target: 'Publisher', options: { unique: true } },
])('adding a record to a $kind again', ({ name, target, options }) => {
  const models = library({ [`Author.${name}`]: options, 'Publisher.authors': options });
  const { Author } = models;

  test.each([
    ['later', async (author, record) => (await author[name].push(record), author[name].push(record))],
    ['in one call', (author, record, copy) => author[name].push(record, copy)],
    ['by replace', (author, record, copy) => author[name].replace([record, copy])],
    ['from the other side', async (author, record) => (await record.authors.push(author), author[name].push(record))],
    [
      'from both sides at once',
      (author, record, copy) => Promise.all([author[name].push(record), copy.authors.push(author)]),
    ],
  ])('%s does nothing', async (_, write) => {
    const [author, record] = [await Author.create({ name: 'ann' }), await models[target].create({ name: 'a' })];
    await write(author, record, await models[target].find(record.id));
    expect([await storedNames(context, author, name), namesOf(await author[name])]).toEqual([['a'], ['a']]);
  });

  test('does nothing when both sides are new and name each other', async () => {
    const [author, record] = [Author.new({ name: 'ann' }), models[target].new({ name: 'a' })];
    await author[name].push(record, record);
    await record.authors.push(author);
    await author.save();
    expect(await storedNames(context, author, name)).toEqual(['a']);
  });
});

test('a through association that is not unique holds a record twice, and removes it wholly', async () => {
  const { Author, Publisher } = library();
  const [author, publisher] = [await Author.create({ name: 'ann' }), await Publisher.create({ name: 'p' })];
  await author.publishers.push(publisher, publisher);
  expect(await storedNames(context, author, 'publishers')).toEqual(['p', 'p']);
  await author.publishers.delete(publisher);
  expect(await context.count('contracts')).toBe(0);
});

describe.each(COLLECTIONS)('a $kind', ({ name, target }) => {
  test('gives its defaults to the records that it makes, and to no others', async () => {
    const defaults = (owner) => ({ name: `${owner.name}'s` });
    const models = library({ [`Author.${name}`]: { defaults, nestedAttributes: true } });
    const [ann] = await createNamed(models.Author, 'ann');
    await ann[name].create();
    await ann[name].create({ name: 'given' });
    await ann[name].push(models[target].new({ name: 'pushed' }));
    const bob = await models.Author.create({ [`${name}Attributes`]: [{}], name: 'bob' });
    expect(await storedNames(context, ann, name)).toEqual(["ann's", 'given', 'pushed']);
    expect(await storedNames(context, bob, name)).toEqual(["bob's"]);
  });

  test('has the methods of extend', async () => {
    const extend = {
      named(this: any, text) {
        return this.findOrCreateBy({ name: text });
      },
    };
    const author = await library({ [`Author.${name}`]: { extend } }).Author.create({ name: 'ann' });
    expect((await author[name].named('a')).equals(await author[name].named('a'))).toBe(true);
    expect(await storedNames(context, author, name)).toEqual(['a']);
  });

  test.each([
    ['clear', (list) => list.clear()],
    ['setIds', (list) => list.setIds([])],
    ['destroyAll', (list) => list.destroyAll()],
  ])('with a scope spares the rows outside it in %s', async (_, write) => {
    const models = library({ [`Author.${name}`]: { scope: (q) => q.where({ name: 'in' }) } });
    const author = await models.Author.create({ name: 'ann' });
    await author[name].create();
    await author[name].push(models[target].new({ name: 'out' }));
    expect(namesOf(await author[name])).toEqual(['in']);
    await write(author[name]);
    expect(await storedNames(context, author, name)).toEqual(['out']);
  });

  test('with a limit in its scope removes only the members that it shows', async () => {
    const scope = (q) => q.order({ name: 'asc' }).limit(2);
    const author = await library({ [`Author.${name}`]: { scope } }).Author.create({ name: 'ann' });
    await createNamed(author[name], 'c', 'b', 'a');
    await author[name].clear();
    expect([await storedNames(context, author, name), namesOf(await author[name])]).toEqual([['c'], ['c']]);
  });
});

describe('joinRecord', () => {
  test('gives the join record of a built, pushed or loaded member, without a query', async () => {
    const { Author, Publisher } = library();
    const author = await Author.create({ name: 'ann' });
    const built = author.publishers.build({ name: 'p' });
    author.publishers.joinRecord(built).name = 'exclusive';
    await author.save();
    await author.publishers.push(Publisher.new({ name: 'q' }));
    const rows = await context.rows('contracts');
    expect(rows.map(({ name }) => name)).toEqual(['exclusive', null]);

    for (const owner of [author, await Author.preload('publishers').first()]) {
      const members = (await owner.publishers).toSorted((a, b) => a.id - b.id);
      const read = () =>
        expect(members.map((one) => owner.publishers.joinRecord(one).id)).toEqual(rows.map(({ id }) => id));
      expect(await context.statements(read)).toEqual([]);
    }
  });

  test('is there for members that stay and for those that join', async () => {
    const { Author, Publisher } = library();
    const [p, q] = await createNamed(Publisher, 'p', 'q');
    const author = await Author.create({ name: 'ann', publishers: [p] });
    await author.update({ publisherIds: [p.id, q.id] });
    expect([p, q].map((one) => author.publishers.joinRecord(one).publisherId)).toEqual([p.id, q.id]);
  });
});

test('writers of one list at once leave one of their lists, whole', async () => {
  const { Author, Genre } = library();
  const genres = await createNamed(Genre, ...'abcdef'.split(''));
  const { id } = await Author.create({ name: 'ann' });
  const lists = times(4, (start) => genres.slice(start, start + 3));
  await Promise.all(lists.map(async (list) => (await Author.find(id)).update({ genreIds: list.map((one) => one.id) })));
  expect(lists.map(namesOf)).toContainEqual(await storedNames(context, { id }, 'genres'));
});
