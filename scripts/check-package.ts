// Packs kinrecord, lints the tarball, and follows the README with it in an empty folder outside the checkout.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { codeBlocks } from './markdown.js';

const root = fileURLToPath(new URL('..', import.meta.url));
const app = mkdtempSync(join(tmpdir(), 'kinrecord-package-'));

// `npm run` passes the checkout's settings on in the environment, and a new user has none of them.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_(local_prefix|allow_scripts))|DATABASE_URL)/.test(name),
  ),
);

function run(cwd: string, command: string, ...args: string[]): string {
  const { status, stdout, stderr, error } = spawnSync(command, args, { cwd, env, encoding: 'utf8' });
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} failed:\n${error?.message ?? stdout + stderr}`);
  return stdout;
}

const bin = (cwd: string, name: string, ...args: string[]) => run(cwd, join(cwd, 'node_modules/.bin', name), ...args);
const manifest = (folder: string) =>
  JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as { version: string };
const asLocked = (name: string) => `${name}@${manifest(join(root, 'node_modules', name)).version}`;

function check<T>(claim: string, work: () => T): T {
  const result = work();
  console.log(`ok  ${claim}`);
  return result;
}

function pack(): string {
  const [{ filename, files }] = JSON.parse(
    run(root, 'npm', 'pack', '--json', '--foreground-scripts=false', '--pack-destination', app),
  ) as [{ filename: string; files: { path: string }[] }];
  const built = readdirSync(join(root, 'src'), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) => ['js', 'd.ts'].map((extension) => `dist/${file.slice(0, -2)}${extension}`));
  assert.deepEqual(files.map(({ path }) => path).sort(), ['LICENSE', 'README.md', ...built, 'package.json'].sort());
  return join(app, filename);
}

function install(tarball: string): void {
  writeFileSync(join(app, 'package.json'), JSON.stringify({ private: true, type: 'module' }));
  const packages = ['better-sqlite3', 'tsx', 'typescript', '@types/node'].map(asLocked);
  run(app, 'npm', 'install', '--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund', tarball, ...packages);
  // The same version is compiled in the checkout already, and compiling it again can take minutes.
  const addon = 'node_modules/better-sqlite3/build/Release/better_sqlite3.node';
  cpSync(join(root, addon), join(app, addon));
  for (const driver of ['mysql2', 'pg'])
    assert(!existsSync(join(app, 'node_modules', driver)), `${driver} was installed too`);
}

function runReadmeExample(): void {
  const blocks = codeBlocks(readFileSync(join(root, 'README.md'), 'utf8'));
  const first = (language: string) => blocks.find(({ tags }) => tags[0] === language)!.code;
  writeFileSync(join(app, 'app.ts'), first('ts'));
  writeFileSync(join(app, 'tsconfig.json'), first('json'));
  const promised = [...first('ts').matchAll(/\/\/ => (.*\n)/g)].map(([, line]) => line).join('');
  assert.notEqual(promised, '', "The README's example no longer says what it prints");

  assert.equal(bin(app, 'tsx', 'app.ts'), promised);
  bin(app, 'tsc', '--outDir', 'out');
  assert.equal(run(app, process.execPath, 'out/app.js'), promised);
}

function useCommand(): void {
  const kinrecord = (...args: string[]) => bin(app, 'kinrecord', ...args);
  const url = ['--url', 'sqlite:app.db'];
  assert.match(kinrecord('--help'), /pull[^]*migrate/);
  kinrecord('generate', 'model', 'Task', 'title:string');
  assert.match(kinrecord('migrate', ...url), /create_tasks/);
  kinrecord('pull', '--out', 'pulled', ...url);
  assert.match(readFileSync(join(app, 'pulled/task.ts'), 'utf8'), /class Task extends/);
  kinrecord('check', '--models', 'pulled', ...url);
  bin(app, 'tsc', '--noEmit');
}

function connectWithoutDriver(scheme: string, driver: string): void {
  const script = `require('kinrecord').connect('${scheme}://127.0.0.1:0/app').catch((error) => console.log(error.code, error.message))`;
  assert.match(
    run(app, process.execPath, '--input-type=commonjs', '--eval', script),
    new RegExp(`^CONFIGURATION_ERROR .*npm install ${driver}\\b`),
  );
}

try {
  const tarball = check('the tarball holds only the build', pack);
  check('publint passes', () => bin(root, 'publint', 'run', '--strict', tarball));
  // The supported versions of Node can require() an ES module, which that rule does not allow for.
  check('are-the-types-wrong passes', () => bin(root, 'attw', tarball, '--ignore-rules', 'cjs-resolves-to-esm'));
  check('it installs with one driver', () => install(tarball));
  check("the README's example compiles and runs", runReadmeExample);
  check('the kinrecord command generates, migrates, pulls and checks', useCommand);
  check('from CommonJS, a missing driver is named', () => {
    connectWithoutDriver('mysql', 'mysql2');
    connectWithoutDriver('postgres', 'pg');
  });
} finally {
  rmSync(app, { recursive: true, force: true });
}
