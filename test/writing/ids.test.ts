import { InvalidValue, NotLoaded, RecordNotFound, UnknownAttribute } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { COLLECTIONS, library, storedNames, useLibrary } from './support/library.js';
import { createNamed, namesOf } from './support/schema.js';

const context = useLibrary();

describe.each(COLLECTIONS)('ids of a $kind', ({ name, ids, target }) => {
  const models = library();
  const { Author } = models;
  const stored = (author) => storedNames(context, author, name);

  async function seed() {
    const [a, b, c] = await createNamed(models[target], 'a', 'b', 'c');
    const { id } = await Author.create({ name: 'ann', [ids]: [a.id, b.id] });
    return { author: await Author.find(id), a: a.id, b: b.id, c: c.id };
  }

  describe.each([
    ['setIds', (author, list) => author[name].setIds(list)],
    ['update', (author, list) => author.update({ [ids]: list })],
  ])('given to %s', (_, write) => {
    test.each([
      ['strings, blanks and repeats', ({ b, c }) => ['', `${b}`, c, ' ', null, `${c}`, b], ['b', 'c']],
      ['one bare id', ({ c }) => `${c}`, ['c']],
      ['an object keyed by index', ({ a, c }) => ({ 0: `${a}`, 21: `${c}` }), ['a', 'c']],
      ['only a blank', () => [''], []],
      ['a bare blank', () => '', []],
      ['null', () => null, []],
    ])('may be %s', async (_, listOf, expected) => {
      const { author, ...known } = await seed();
      await write(author, listOf(known));
      expect(await stored(author)).toEqual(expected);
      expect(author[ids].toSorted((x, y) => x - y)).toEqual(expected.map((member) => known[member]));
    });

    test.each([[() => 987654], [({ a }) => `${a}abc`], [({ a }) => a + 0.5], [() => '9'.repeat(30)]])(
      'change nothing if one is unknown, and the error names it (%#)',
      async (idOf) => {
        const { author, ...known } = await seed();
        const before = await context.snapshot();
        const error = await write(author, [known.c, idOf(known)]).catch((thrown) => thrown);
        expect(error).toBeInstanceOf(RecordNotFound);
        expect(error.message).toContain(String(idOf(known)));
        expect(await context.snapshot()).toEqual(before);
        expect(namesOf(await author[name])).toEqual(['a', 'b']);
      },
    );

    test.each([[undefined], [[undefined]], [{}], [[{ id: 1 }]], [true], [[[1]]]])('cannot be %j', async (list) => {
      const { author } = await seed();
      await expect(write(author, list)).rejects.toThrow(InvalidValue);
      expect(await stored(author)).toEqual(['a', 'b']);
    });

    test('write nothing if they are the same', async () => {
      const { author, a, b } = await seed();
      expect(await context.writes(() => write(author, [b, a]))).toEqual([]);
    });
  });

  test('are written with the owner, or not at all', async () => {
    const { author, c } = await seed();
    expect(await context.statements(() => (author[ids] = [`${c}`]))).toEqual([]);
    expect(author[ids]).toEqual([c]);
    expect(await author.tryUpdate({ name: '' })).toBe(false);
    expect(await stored(author)).toEqual(['a', 'b']);
    expect(author[ids]).toEqual([c]);
    await author.update({ name: 'anna' });
    expect(await stored(author)).toEqual(['c']);
  });

  test('combine with records that are built after them', async () => {
    const { author, c } = await seed();
    author[ids] = [c];
    author[name].build({ name: 'd' });
    await author.save();
    expect(await stored(author)).toEqual(['c', 'd']);
  });

  test('are forgotten by a reload', async () => {
    const { author, c } = await seed();
    author[ids] = [c];
    await (await author.reload()).save();
    expect(await stored(author)).toEqual(['a', 'b']);
  });

  test('keep a new owner from being created if one is unknown', async () => {
    await expect(Author.create({ name: 'ann', [ids]: [987654] })).rejects.toThrow(RecordNotFound);
    expect(await context.count('authors')).toBe(0);
  });

  test('cannot be read before they are loaded', async () => {
    const { author } = await seed();
    expect(() => author[ids]).toThrow(NotLoaded);
    expect(() => author[ids]).toThrow(/ids\(\)/);
  });
});

test('the join rows of members that stay are not touched', async () => {
  const { Author, Publisher } = library();
  const [a, b, c] = await createNamed(Publisher, 'a', 'b', 'c');
  const author = await Author.create({ name: 'ann', publisherIds: [a.id] });
  await author.contracts.create({ name: 'exclusive', publisher: b });
  const [, kept] = await context.rows('contracts');
  await author.update({ publisherIds: [c.id, b.id] });
  expect(await context.rows('contracts')).toEqual([kept, expect.objectContaining({ publisher_id: c.id })]);
});

describe('a form', () => {
  const { Author, Genre } = library({ 'Author.books': { nestedAttributes: { allowDestroy: true } } });
  const keys = ['name', 'genreIds', { booksAttributes: ['id', 'name', 'published', '_destroy'] }];

  test('is saved through permit, in snake case', async () => {
    const genre = await Genre.create({ name: 'crime' });
    const books = { 0: { id: '', name: 'a', published: '1', _destroy: '0' }, 1: { name: 'b', _destroy: '1' } };
    const body = { name: 'ann', genre_ids: ['', `${genre.id}`], books_attributes: books };
    const author = await Author.create(Author.permit(body, keys));
    expect(await storedNames(context, author, 'genres')).toEqual(['crime']);
    expect(await author.books.reload()).toMatchObject([{ name: 'a', published: true }]);
  });

  test('cannot set what is not permitted, at any depth', () => {
    const body = { name: 'ann', books_attributes: [{ name: 'a', author_id: '7' }] };
    expect(() => Author.permit(body, keys)).toThrow(UnknownAttribute);
    expect(Author.permit(body, keys, { unpermitted: 'drop' })).toEqual({
      name: 'ann',
      booksAttributes: [{ name: 'a' }],
    });
  });
});
