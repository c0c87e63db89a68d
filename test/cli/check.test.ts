import {
  Model,
  belongsTo,
  checkSchema,
  column,
  connect,
  habtm,
  hasMany,
  hasOne,
  model,
  polymorphic,
  validates,
} from 'kinrecord';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { folderWith } from '../migrations/support.js';
import { dialect, useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { kinrecord } from './support.js';

const context = useDatabase();
const TYPES = 'string text integer bigint float decimal boolean date datetime json binary uuid'.split(' ');
const summary = async (...models) => (await checkSchema(models)).map(({ code, message }) => `${code}: ${message}`);

class Base extends Model {
  static abstract = true;
  @column('integer') declare id;
}

function modelOf(table, columns) {
  class Sample extends Base {
    static table = table;
  }
  for (const [property, declaration] of Object.entries(columns))
    column(...[declaration].flat())(Sample.prototype, property);
  return Sample;
}

beforeAll(() =>
  createTables(context.db, {
    samples: Object.fromEntries(TYPES.map((type) => [`a_${type}`, type])),
    users: { email: 'string', team: 'string', type: 'string' },
    profiles: { user_id: 'integer indexed' },
    notes: { user_id: 'integer', subject_id: 'integer', subject_type: 'string' },
    tags: {},
    tags_users: { id: false, tag_id: 'integer', user_id: 'integer' },
    tickets: { code: 'string not null', state: 'integer not null default 1' },
  }),
);

test('every column type fits its own kind of column', async () => {
  const columns = Object.fromEntries(TYPES.map((type) => [type, [type, { name: `a_${type}` }]]));
  expect(await checkSchema([modelOf('samples', columns)])).toEqual([]);
});

test.each([
  ['aString', 'integer', 'string'],
  ['aInteger', 'string', 'integer'],
  ['aFloat', 'integer', 'float'],
  ['aDatetime', 'date', 'datetime'],
  ['aBinary', 'uuid', "uuid', { binary: true }"],
])('%s declared as %s is an error, with the right declaration', async (property, declared, right) => {
  expect(await checkSchema([modelOf('samples', { [property]: declared })])).toMatchObject([
    { severity: 'error', code: 'wrongType', fix: expect.stringContaining(`@column('${right}`) },
  ]);
});

test('missing tables, columns and join tables are errors', async () => {
  class Ghost extends Base {}
  class User extends Base {
    @column('string') declare emial;
    @habtm(() => Ghost) declare ghosts;
    @habtm(() => Ghost, { joinTable: 'tags_users' }) declare others;
  }
  const errors = (await checkSchema([Ghost, User])).filter(({ severity }) => severity === 'error');
  expect(errors.map(({ message }) => message)).toEqual([
    "Ghost needs the table 'ghosts', which does not exist.",
    'User.emial needs the column users.emial, which does not exist.',
    "User.ghosts needs the join table 'ghosts_users', which does not exist.",
    'User.others needs the column tags_users.ghost_id, which does not exist.',
  ]);
  expect(errors[1].fix).toContain("Did you mean 'email'?");
});

test('a mistake in one model is reported beside the problems of others, and of subclasses', async () => {
  class Tag extends Base {
    @belongsTo(() => Tag) declare parent;
  }
  class User extends Base {
    @column('string') declare type;
  }
  @model()
  class Admin extends User {
    @column('integer') declare level;
  }
  expect(await summary(Tag, User)).toEqual([
    "invalidModel: Tag.parent needs the foreign key 'parentId' on Tag.",
    `missingColumn: ${Admin.name}.level needs the column users.level, which does not exist.`,
  ]);
});

test('a required column that the model leaves out is a warning', async () => {
  expect(await summary(modelOf('tickets', {}))).toEqual([expect.stringMatching(/^requiredColumn: .* tickets\.code/)]);
});

test('each missing index is one warning, whose fix clears it', async () => {
  class User extends Base {
    @column('string') @validates({ uniqueness: { scope: 'team' } }) declare email;
    @column('string') declare team;
    @hasOne(() => Profile) declare profile;
    @hasMany(() => Note) declare notes;
    @hasOne(() => Note, { scope: (notes) => notes.order({ id: 'desc' }) }) declare latestNote;
    @habtm(() => Tag) declare tags;
  }
  class Profile extends Base {
    @column('integer') declare userId;
  }
  class Tag extends Base {
    @habtm(() => User) declare users;
  }
  class Note extends Base {
    @column('integer') declare userId;
    @column('integer') declare subjectId;
    @column('string') declare subjectType;
    @belongsTo(() => User) declare user;
    @polymorphic(() => [User, Tag]) declare subject;
  }
  const models = { User, Profile, Tag, Note, Base, somethingElse: 1 };
  const problems = await checkSchema(models);
  expect(problems.map(({ severity, message }) => `${severity} ${/no (.*), so/.exec(message)[1]}`)).toEqual([
    'warning unique index on profiles (user_id)',
    'warning index on notes (user_id)',
    'warning unique index on tags_users (tag_id, user_id)',
    'warning index on tags_users (user_id)',
    'warning unique index on users (team, email)',
    'warning index on tags_users (tag_id)',
    'warning index on notes (subject_type, subject_id)',
  ]);

  const up = problems.map(({ fix }) => fix.replace('In a migration: ', '')).join('\n');
  const folder = folderWith({ 'migrations/1_indexes.ts': `export async function up(knex) { ${up} }` });
  expect((await kinrecord(folder, 'migrate', '--url', context.url)).err).toBe('');
  expect(await checkSchema(models)).toEqual([]);
});

test.runIf(dialect === 'sqlite')('each model is checked against its own database', async () => {
  class Tag extends Base {}
  const other = await connect('sqlite::memory:', { for: Tag });
  onTestFinished(() => other.close());
  expect(await summary(Tag, modelOf('tags', {}))).toEqual([expect.stringContaining("Tag needs the table 'tags'")]);
});

test('refuses what is not a list of models', async () => {
  for (const given of [[], [undefined, Base], Base, undefined])
    await expect(checkSchema(given)).rejects.toThrow('takes a list of model classes');
});

test('the command fails on errors, and on warnings when it is strict', async () => {
  const source = (name) => `import { Model, column } from 'kinrecord';
    export class ${name} extends Model { @column('integer') declare id: number; }`;
  const folder = folderWith({ 'models/ticket.ts': source('Ticket'), 'broken/ghost.ts': source('Ghost') });
  const check = (...args) => kinrecord(folder, 'check', '--url', context.url, ...args);
  expect(await check()).toMatchObject({ code: 0, out: expect.stringMatching(/^warning: .*\n {2}fix: /) });
  expect(await check('--strict')).toMatchObject({ code: 1, err: 'kinrecord: Checked 1 model: 0 errors, 1 warning.\n' });
  expect(await check('--models', 'broken')).toMatchObject({ code: 1, out: expect.stringMatching(/^error: Ghost/) });
});

test('a key that could find another row is a warning', async () => {
  await createTables(context.db, {
    audits: (table) => table.integer('id'),
    readings: (table) => table.specificType('at', dialect === 'postgres' ? 'timestamp' : 'datetime(6)').primary(),
  });
  class Reading extends Model {
    static primaryKey = 'at';
    @column('datetime') declare at;
  }
  expect(await summary(modelOf('audits', {}), Reading)).toEqual([
    expect.stringMatching(/^unsafeKey: .* no unique index on audits \(id\)/),
    expect.stringMatching(/^unsafeKey: .*readings.at, which is more precise than a Date/),
  ]);
});
