import { beforeEach, describe, expect, test } from 'vitest';
import { library, useLibrary } from './support/library.js';

const context = useLibrary();
const { Author, Contract, Genre, Publisher } = library({
  'Author.contracts': { nestedAttributes: true },
  'Author.publishers': { nestedAttributes: { allowDestroy: true } },
  'Author.genres': { nestedAttributes: { allowDestroy: true } },
});

describe('an id list beside a join record of the same save', () => {
  let ids;
  const contracts = () => Contract.order('publisherId').pluck('publisherId', 'name');
  const form = (listed) => ({ publisherIds: listed, contractsAttributes: [{ publisherId: ids[1], name: 'Lead' }] });

  beforeEach(async () => {
    await Publisher.insertAll([{ name: 'A' }, { name: 'B' }, { name: 'C' }]);
    ids = await Publisher.order('id').ids();
  });

  test('keeps both on a new owner', async () => {
    await Author.create({ name: 'Ann', ...form([ids[0]]) });
    expect(await contracts()).toEqual([
      [ids[0], null],
      [ids[1], 'Lead'],
    ]);
  });

  test('keeps both on a stored owner, and drops the rest', async () => {
    const author = await Author.create({ name: 'Ann', publisherIds: [ids[2]] });
    await author.update(form([ids[0]]));
    expect(await contracts()).toEqual([
      [ids[0], null],
      [ids[1], 'Lead'],
    ]);
    expect(author.publisherIds).toEqual([ids[0], ids[1]]);
  });

  test('links a stored owner once to a member that both name', async () => {
    await (await Author.create({ name: 'Ann' })).update(form([ids[1]]));
    expect(await contracts()).toEqual([[ids[1], 'Lead']]);
  });
});

test.each([
  ['publishers', Publisher, 'contracts'],
  ['genres', Genre, 'authors_genres'],
])('_destroy among %s removes one link, and leaves the record unmarked', async (name, model, table) => {
  const shared = await model.create({ name: 'Shared' });
  const ann = await Author.create({ name: 'Ann', [name]: [shared] });
  const bob = await Author.create({ name: 'Bob', [name]: [shared] });
  await ann.update({ [`${name}Attributes`]: [{ id: shared.id, _destroy: true }] });
  await bob.update({ name: 'Bobby' });
  expect(shared.isMarkedForDestruction).toBe(false);
  expect(await context.column(table, 'author_id')).toEqual([bob.id]);
});
