import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { folderWith } from '../migrations/support.js';
import { dialect, useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { checkout, kinrecord, modelsIn } from './support.js';

const tsconfig = (compilerOptions) => `// A comment\n${JSON.stringify({ compilerOptions })}`;
const DECLARED = { column: 'declare $', association: 'declare $' };
const PLAIN = { column: '$!', association: '$!' };

/** Two models that import each other, with their fields spelled in one way. */
function models(spelling, { prefix = './', type = "'integer'" } = {}) {
  const field = (name, kind = 'column') => spelling[kind].replace('$', name);
  return {
    'models/author.ts': `import { Model, column, hasMany, type HasMany } from 'kinrecord';
      import { Book } from '${prefix}shelf/book.js';
      export class Author extends Model {
        @column(${type}) ${field('id')}: number;
        @hasMany(() => Book) ${field('books', 'association')}: HasMany<typeof Book>;
      }`,
    'models/shelf/book.ts': `import { Model, belongsTo, column, type BelongsTo } from 'kinrecord';
      import { Author } from '../author';
      export class Book extends Model {
        @column(${type}) ${field('id')}: number;
        @column(${type}) ${field('authorId')}: number;
        @belongsTo(() => Author) ${field('author', 'association')}: BelongsTo<typeof Author>;
      }`,
  };
}

describe.runIf(dialect === 'sqlite')('loading models', () => {
  const context = useDatabase();
  beforeAll(() => createTables(context.db, { authors: {}, books: { author_id: '-> authors' } }));

  async function expectWorking(folder) {
    const { Author, Book, ...others } = await modelsIn(join(folder, 'models'));
    const author = await Author.create();
    const book = await author.books.create({});
    expect([(await (await Book.find(book.id)).author).id, others]).toEqual([author.id, {}]);
  }

  test.each([
    ['declared fields and no tsconfig', models(DECLARED)],
    ['declared fields in an ES module project', { ...models(DECLARED), 'package.json': '{"type":"module"}' }],
    [
      'plain fields in a CommonJS project',
      {
        ...models(PLAIN),
        'package.json': '{"type":"commonjs"}',
        'base.json': tsconfig({ experimentalDecorators: true, module: 'commonjs', useDefineForClassFields: false }),
        'tsconfig.json': '{"extends":"./base.json"}',
      },
    ],
    [
      'defined fields',
      { ...models(PLAIN), 'tsconfig.json': tsconfig({ experimentalDecorators: true, target: 'ES2022' }) },
    ],
    ['standard decorators', { ...models(PLAIN), 'tsconfig.json': tsconfig({ target: 'ES2022' }) }],
    [
      'accessors',
      { ...models({ ...PLAIN, association: 'accessor $!' }), 'tsconfig.json': tsconfig({ target: 'ES2022' }) },
    ],
    [
      'path aliases',
      { ...models(DECLARED, { prefix: '@/' }), 'tsconfig.json': tsconfig({ paths: { '@/*': ['./models/*'] } }) },
    ],
    [
      'tests and declarations beside them',
      { ...models(DECLARED), 'models/a.test.ts': 'throw 1', 'models/a.d.ts': 'throw 1' },
    ],
  ])('with %s', (_, files) => expectWorking(folderWith(files)));

  test('with types from decorator metadata, through the project’s compiler', async () => {
    const settings = tsconfig({ experimentalDecorators: true, emitDecoratorMetadata: true, module: 'nodenext' });
    const folder = folderWith({ ...models(DECLARED, { type: '' }), 'tsconfig.json': settings });
    symlinkSync(join(checkout, 'node_modules'), join(folder, 'node_modules'), 'junction');
    await expectWorking(folder);
  });

  test('a migration uses the application’s models, in its transaction', async () => {
    const folder = folderWith({
      ...models(DECLARED),
      'migrations/1_seed.ts': `import { Author } from '../models/author.js';
        export async function up() {
          await Author.create({ id: 500 });
          throw new Error('found ' + await Author.where({ id: 500 }).count());
        }`,
    });
    expect((await kinrecord(folder, 'migrate', '--url', context.url)).err).toBe(
      'kinrecord: The migration 1_seed failed: found 1.\n',
    );
    expect(await context.db.knex('authors').where({ id: 500 })).toEqual([]);
  });

  test.each([
    [{}, /There is no folder models/],
    [{ 'models/a.ts': 'export const a = 1;' }, /models exports no models/],
    [{ 'models/a.ts': '\nexport class {' }, /Could not load models.a\.ts: .*a\.ts:2: Expected identifier/],
    [{ 'models/a.ts': "import './gone.js';" }, /Could not load models.a\.ts: Cannot find module '\.\/gone\.js'/],
  ])('fails in one line for %j', async (files, message) => {
    const { code, err } = await kinrecord(folderWith(files), 'erd');
    expect([code, err.trimEnd().split('\n')]).toEqual([1, [expect.stringMatching(message)]]);
  });
});
