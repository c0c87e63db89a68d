import { AssociationTypeMismatch, RecordInvalid, RecordNotSaved } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { library, storedNames, useLibrary } from './support/library.js';
import { createNamed, watch } from './support/schema.js';

const context = useLibrary();

describe.each([
  { kind: 'hasOne', name: 'bio', target: 'Bio', table: 'bios' },
  { kind: 'hasOneThrough', name: 'agency', target: 'Agency', table: 'agencies' },
])('$kind', ({ name, target, table }) => {
  const models = library();
  const { Author, Genre } = models;
  const Target = models[target];
  const stored = (author) => storedNames(context, author, name);

  const writers = {
    'replace with a stored record': [async (one) => one.replace(await Target.create({ name: 'b' })), ['b']],
    'replace with a new record': [(one) => one.replace(Target.new({ name: 'b' })), ['b']],
    'replace with null': [(one) => one.replace(null), []],
    'set to a stored record': [async (one) => one.set(await Target.create({ name: 'b' })), ['b'], 'staged'],
    'set to null': [(one) => one.set(null), [], 'staged'],
    build: [(one) => one.build({ name: 'b' }), ['b'], 'staged'],
    'build twice': [(one) => [one.build({ name: 'x' }), one.build({ name: 'b' })], ['b'], 'staged'],
    'build, then set to null': [(one) => [one.build({ name: 'x' }), one.set(null)], [], 'staged'],
  };

  describe.each(['saved', 'saved and loaded', 'saved and empty', 'new'])('of an owner that is %s', (state) => {
    test.each(Object.keys(writers))('%s', async (title) => {
      const [write, expected, staged] = writers[title];
      const before = state.endsWith('empty') ? [] : ['a'];
      let author = Author.new({ name: 'ann', [name]: before.length > 0 ? Target.new({ name: 'a' }) : null });
      if (state !== 'new') author = await Author.find((await author.save()).id);
      if (state.endsWith('loaded')) await author[name];

      await write(author[name]);
      expect((await author[name])?.name).toBe(expected[0]);
      if (state !== 'new') expect(await stored(author)).toEqual(staged ? before : expected);
      await author.save();
      expect(await stored(author)).toEqual(expected);
      expect((await author[name])?.name).toBe(expected[0]);
      expect(await context.column(table)).not.toContain('x');
      expect(await context.count('mandates')).toBe(name === 'agency' ? expected.length : 0);
      expect(await context.writes(() => author.save())).toEqual([]);
    });
  });

  test('create replaces the record at once, and keeps the old row', async () => {
    const author = await Author.create({ name: 'ann' });
    await createNamed(author[name], 'a', 'b');
    expect(await stored(author)).toEqual(['b']);
    expect(await context.column(table)).toEqual(['a', 'b']);
  });

  test('replacing the record with itself writes nothing', async () => {
    const author = await Author.create({ name: 'ann' });
    const copy = await Target.find((await author[name].create({ name: 'a' })).id);
    const log = watch(Target, 'afterSave');
    expect([await context.writes(() => author[name].replace(copy)), log]).toEqual([[], []]);
  });

  test('an invalid record never displaces the old one', async () => {
    const author = await Author.create({ name: 'ann' });
    const old = await author[name].create({ name: 'a' });
    await expect(author[name].create({ name: '' })).rejects.toThrow(RecordInvalid);
    await expect(author[name].replace(Target.new())).rejects.toThrow(/Name can't be blank/);
    expect(await author[name]).toBe(old);
    author[name].build({ name: '' });
    expect(await author.trySave()).toBe(false);
    expect(await stored(author)).toEqual(['a']);
  });

  test("an invalid new record fails its new owner's save, with the errors", async () => {
    const author = Author.new({ name: 'ann' });
    const record = author[name].build({ name: '' });
    expect(await author.isValid()).toBe(false);
    await expect(author.save()).rejects.toThrow(RecordInvalid);
    expect(author.errors.on(name)).toEqual(['is invalid']);
    expect(record.errors.on('name')).toEqual(["can't be blank"]);
    expect(await context.count('authors')).toBe(0);
    record.name = 'a';
    expect(await stored(await author.save())).toEqual(['a']);
  });

  test('a record of another model is refused', async () => {
    const author = await Author.create({ name: 'ann' });
    expect(() => author[name].set(Genre.new())).toThrow(AssociationTypeMismatch);
    await expect(author[name].replace(undefined)).rejects.toThrow(AssociationTypeMismatch);
  });
});

describe('hasOne', () => {
  test('build keeps the old record until the save destroys it', async () => {
    const { Author, Bio } = library({ 'Author.bio': { dependent: 'destroy' } });
    const old = Bio.new({ name: 'a' });
    const author = await Author.create({ name: 'ann', bio: old });
    const log = watch(Bio, 'afterDestroy', 'afterCreate');
    author.bio.build({ name: 'b' });
    expect([log, await context.column('bios')]).toEqual([[], ['a']]);
    await author.save();
    expect([log, await context.column('bios')]).toEqual([['afterDestroy a', 'afterCreate b'], ['b']]);
    expect(old.isDestroyed).toBe(true);
  });

  test.each(['saved', 'destroyed'])('a built record that is %s by itself leaves the owner one record', async (how) => {
    const { Author, Bio } = library({ 'Author.bio': { dependent: 'destroy' } });
    const author = await Author.create({ name: 'ann', bio: Bio.new({ name: 'a' }) });
    const built = author.bio.build({ name: 'b' });
    await (how === 'saved' ? built.save() : built.destroy());
    const expected = how === 'saved' ? ['b'] : ['a'];
    expect(await context.column('bios')).toEqual(expected);
    await author.save();
    expect(await context.column('bios')).toEqual(expected);
  });

  test('a built record that fails its own save leaves the old one', async () => {
    const author = await library({ 'Author.bio': { dependent: 'destroy' } }).Author.create({ name: 'ann' });
    const old = await author.bio.create({ name: 'a' });
    expect(await author.bio.build({ name: '' }).trySave()).toBe(false);
    expect([await context.column('bios'), old.isDestroyed]).toEqual([['a'], false]);
  });

  test("a dependent of 'delete' removes the old row without callbacks", async () => {
    const { Author, Bio } = library({ 'Author.bio': { dependent: 'delete' } });
    const log = watch(Bio, 'afterDestroy');
    await createNamed((await Author.create({ name: 'ann' })).bio, 'a', 'b');
    expect([log, await context.column('bios')]).toEqual([[], ['b']]);
  });

  test('an old record that needs its owner is not let go', async () => {
    const { Author } = library({ 'Bio.author': { optional: false } });
    const author = await Author.create({ name: 'ann' });
    const old = await author.bio.create({ name: 'a' });
    await expect(author.bio.create({ name: 'b' })).rejects.toThrow(RecordNotSaved);
    expect(old.authorId).toBe(author.id);
    expect(await context.column('bios')).toEqual(['a']);
  });
});

describe.each([
  { kind: 'belongsTo', child: 'Book', name: 'author', table: 'books', key: 'author_id' },
  { kind: 'polymorphic', child: 'Note', name: 'subject', table: 'notes', key: 'subject_id' },
])('$kind', ({ child, name, table, key }) => {
  const models = library();
  const { Author } = models;
  const Child = models[child];

  test('set waits for the save, and replace does not', async () => {
    const [ann, bob] = await createNamed(Author, 'ann', 'bob');
    const record = await Child.create({ name: 'a', [name]: ann });
    record[name].set(bob);
    expect(await context.column(table, key)).toEqual([ann.id]);
    await record.save();
    expect(await context.column(table, key)).toEqual([bob.id]);
    await record[name].replace(null);
    expect(await context.column(table, key)).toEqual([null]);
    const cy = Author.new({ name: 'cy' });
    await record[name].replace(cy);
    expect(await context.column(table, key)).toEqual([cy.id]);
  });

  test('replace on a new record only stages', async () => {
    const [record, ann] = [Child.new({ name: 'a' }), Author.new({ name: 'ann' })];
    expect(await context.writes(() => record[name].replace(ann))).toEqual([]);
    expect(await context.writes(() => record.save())).toEqual(['insert authors', `insert ${table}`]);
    expect(await context.column(table, key)).toEqual([ann.id]);
  });

  test('a parent that is saved after it was set gives its key to the child', async () => {
    const ann = Author.new({ name: 'ann' });
    const record = Child.new({ name: 'a', [name]: ann });
    await ann.save();
    await record.save();
    expect(await context.column(table, key)).toEqual([ann.id]);
  });

  test('an invalid new parent fails the save, with the errors', async () => {
    const record = Child.new({ name: 'a', [name]: Author.new() });
    expect(await record.isValid()).toBe(false);
    expect(await record.trySave()).toBe(false);
    expect(record.errors.on(name)).toEqual(['is invalid']);
    expect(await context.count(table)).toBe(0);
  });

  test('a failed replace keeps the old parent', async () => {
    const ann = await Author.create({ name: 'ann' });
    const record = await Child.create({ name: 'a', [name]: ann });
    await expect(record[name].replace(Author.new())).rejects.toThrow(RecordInvalid);
    expect(await record[name]).toBe(ann);
    expect(record.changes).toEqual({});
  });
});

test('a belongsTo builds and creates its parent, and leaves the child to its own save', async () => {
  const { Book } = library();
  const book = await Book.create({ name: 'a' });
  const ann = await book.author.create({ name: 'ann' });
  expect(book.changes).toEqual({ authorId: [null, ann.id] });
  const bob = book.author.build({ name: 'bob' });
  await book.save();
  expect(await context.column('books', 'author_id')).toEqual([bob.id]);
});

test('a destroyed parent cannot be given to a record, but does not block one that had it', async () => {
  const { Author, Note } = library({ 'Note.subject': { optional: false } });
  const author = await Author.create({ name: 'ann' });
  const note = await author.notes.create({ name: 'a' });
  await author.destroy();
  expect(await note.tryUpdate({ name: 'b' })).toBe(true);
  expect(await Note.new({ name: 'c', subject: author }).trySave()).toBe(false);
});

test('a polymorphic association says that it cannot build', () => {
  expect(() => library().Note.new().subject.build()).toThrow(/polymorphic.*set\(\)/);
});

test.each([
  ['earlier', (work) => work()],
  ['in the same transaction', (work) => context.db.transaction(work)],
])('an audit row may point at a destroyed record that was created %s', async (_, run) => {
  const models = library();
  models.Book.observe({ afterDestroy: (subject) => models.Note.create({ name: 'gone', subject }) });
  const { id } = await run(async () => await (await models.Book.create({ name: 'a' })).destroy());
  expect(await context.column('notes', 'subject_id')).toEqual([id]);
});
