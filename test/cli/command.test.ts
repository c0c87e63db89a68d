import { execFile } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folderWith, freshDatabase } from '../migrations/support.js';
import { dialect } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { checkout, kinrecord } from './support.js';

const MODELS = `import { Model, belongsTo, column, habtm, hasMany, hasManyThrough, hasOne, model, polymorphic } from 'kinrecord';
  export class User extends Model {
    @column('integer') declare id;
    @column('string') declare type;
    @hasMany(() => Task, { foreignKey: 'ownerId' }) declare tasks;
    @hasOne(() => Note, { as: 'subject' }) declare note;
    @hasManyThrough(() => Tag, { through: 'tasks' }) declare tags;
  }
  @model() class Admin extends User {}
  export class Task extends Model {
    @column('integer') declare id;
    @column('integer') declare ownerId;
    @column('string') declare uk;
    @belongsTo(() => User) declare owner;
    @habtm(() => Tag) declare tags;
  }
  export class Tag extends Model {
    @column('uuid') declare id;
    @habtm(() => Task) declare tasks;
  }
  export class Note extends Model {
    @column('integer') declare subjectId;
    @column('string') declare subjectType;
    @polymorphic(() => [User, Task]) declare subject;
  }`;

/** Runs the command as a process of its own. */
function spawned(args, { input = '', env = {} } = {}) {
  const command = ['--import', 'tsx', join(checkout, 'src/cli/main.ts'), ...args];
  const options = { cwd: checkout, env: { ...process.env, DATABASE_URL: '', ...env }, timeout: 100_000 };
  return new Promise((resolve) => {
    const child = execFile(process.execPath, command, options, (_, out, err) =>
      resolve({ code: child.exitCode, out, err }),
    );
    child.stdin.end(input);
  });
}

describe.runIf(dialect === 'sqlite')('the command', () => {
  test('erd draws each link once, without a database', async () => {
    const { out } = await kinrecord(folderWith({ 'all.ts': MODELS }), 'erd', '--models', 'all.ts');
    expect(out).toMatch(/^erDiagram\n/);
    expect(out).toContain('  "Task" {\n    integer id PK\n    integer ownerId FK\n    string uk_\n  }\n');
    expect(out.split('\n').filter((line) => line.includes(' : '))).toEqual([
      '  "Tag" }o--o{ "Task" : "tags_tasks"',
      '  "Task" |o..o{ "Note" : "subject"',
      '  "User" |o..o| "Note" : "subject"',
      '  "User" ||--o{ "Task" : "owner"',
      '  "User" ||--o| "Admin" : "subclass"',
    ]);
  });

  test('console awaits each line, logs SQL, and ends though a model file left a timer', async () => {
    const { db, url } = await freshDatabase();
    await createTables(db, { users: { type: 'string' }, errors: { at: 'datetime' } });
    const folder = folderWith({
      'all.ts': `${MODELS}\nsetInterval(() => {}, 60_000);`,
      'error.ts': `import { Model, column } from 'kinrecord';
        export class Error extends Model { @column('integer') declare id; @column('datetime') declare at; }`,
    });
    const input = [
      'const user = await User.create({',
      'id: 41 })',
      'Error.create({ at: new Date(0) })',
      '',
      'User.where({ id: gt(user.id - 1) }).ids()',
    ];
    const { code, out } = await spawned(['console', '--models', folder], {
      input: input.join('\n'),
      env: { DATABASE_URL: url },
    });
    expect(out).toMatch(/ms {2}insert into `users`.*at: 1970-01-01T00.*\[ 41 \]\n$/s);
    expect(code).toBe(0);
  });

  test.each([
    ['User.find(7)\nUser.create({})', /RecordNotFound/, /Line 1 failed/],
    ['1\nnothing\nUser.create({})', /nothing is not defined/, /Line 2 failed/],
    ['User.create({', /^Models/, /ended inside a statement/],
  ])('console stops at a piped line that fails: %j', async (input, printed, cause) => {
    const { db, url } = await freshDatabase();
    await createTables(db, { users: { type: 'string' } });
    const { code, out, err } = await spawned(['console', '--models', folderWith({ 'all.ts': MODELS })], {
      input,
      env: { DATABASE_URL: url },
    });
    expect([code, out, err]).toEqual([1, expect.stringMatching(printed), expect.stringMatching(cause)]);
    expect(await db.knex('users')).toEqual([]);
  });

  test('the process prints help, and exits with 1 on failure', async () => {
    expect(await spawned(['--help'])).toMatchObject({
      code: 0,
      out: expect.stringMatching(/pull.*check.*generate.*migrate/s),
    });
    expect(await spawned(['status'])).toMatchObject({
      code: 1,
      out: '',
      err: expect.stringMatching(/^kinrecord: .*DATABASE_URL.*\n$/),
    });
  });

  test.each([
    ['migrat', /Did you mean migrate/],
    ['pull --output db', /unknown option '--output'/],
    ['--url=mysql://user:secret@localhost/app erd', /unknown option '--url'\. See: kinrecord erd --help$/],
    ['--url mysql://user:secret@localhost/app migrate:latest', /unknown command 'migrate:latest'.*kinrecord --help$/],
    ['rollback 2', /too many arguments.*See: kinrecord rollback --help$/],
    ['pull --url sqlite:typo.db', /no SQLite database at typo\.db/],
    ['pull --url oracle://user:secret@localhost/app', /cannot read this URL/],
    ['rollback --url sqlite::memory: --steps two', /whole number/],
    ['rollback --steps 2 --all', /cannot be used with/],
  ])('%s fails with one line, and writes nothing', async (line, message) => {
    const folder = folderWith();
    const { code, err } = await kinrecord(folder, ...line.split(' '));
    expect([code, err.trimEnd().split('\n'), readdirSync(folder)]).toEqual([1, [expect.stringMatching(message)], []]);
    expect(err).not.toContain('secret');
  });

  test('options may come before the command, even with a command’s name as their value', async () => {
    const folder = folderWith();
    await kinrecord(folder, '--migrations', 'status', 'g', '--force', 'migration', 'first');
    const { out } = await kinrecord(folder, '--url=sqlite::memory:', '--migrations', 'status', 'migrate');
    expect(out).toMatch(/^applied \d+_first\n$/);
  });

  test('status makes no SQLite file', async () => {
    const folder = folderWith({ 'migrations/1_first.js': 'export function up() {}' });
    const { out } = await kinrecord(folder, 'status', '--url', 'sqlite:app.db');
    expect([out, readdirSync(folder)]).toEqual(['pending  1_first\n', ['migrations']]);
  });

  test('a migration that throws as it loads is named', async () => {
    const folder = folderWith({ 'migrations/1_first.ts': "throw new Error('boom');" });
    const { err } = await kinrecord(folder, 'migrate', '--url', 'sqlite::memory:');
    expect(err).toBe(`kinrecord: Could not load ${join('migrations', '1_first.ts')}: boom\n`);
  });

  test('--trace prints the stack', async () => {
    expect((await kinrecord(folderWith(), 'erd', '--trace')).err).toMatch(/ConfigurationError.*\n\s+at /);
  });
});
