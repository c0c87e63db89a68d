// Type-checks a generated schema as kinrecord models, and as the same classes in plain TypeScript.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { median, printTable, times } from './figures.js';

const MODELS = 200;
const ROUNDS = 5;
// Five parents and the five matching collections, spread so that every model reaches every other.
const STEPS = [1, 7, 19, 43, 71];

const KINDS = {
  plain: 'Plain classes',
  models: 'Models',
  queries: 'Models, each with a scope, a nested preload and a create',
};
type Kind = keyof typeof KINDS;

const root = join(import.meta.dirname, '..');
const nameAt = (index: number): string => `M${(index + MODELS) % MODELS}`;

function members(index: number, kind: Kind): string[] {
  const member = (decorator: string, name: string, plainType: string, modelType = plainType): string =>
    kind === 'plain' ? `declare ${name}: ${plainType};` : `@${decorator} declare ${name}: ${modelType};`;
  return [
    member("column('integer')", 'id', 'number'),
    member("column('string')", 'name', 'string'),
    member("column('boolean')", 'active', 'boolean'),
    member("column('datetime')", 'createdAt', 'Date'),
    ...STEPS.flatMap((step, n) => {
      const [parent, child] = [nameAt(index + step), nameAt(index - step)];
      return [
        member("column('integer')", `parent${n}Id`, 'number'),
        member(`belongsTo(() => ${parent})`, `parent${n}`, parent, `BelongsTo<typeof ${parent}>`),
        member(
          `hasMany(() => ${child}, { foreignKey: 'parent${n}Id', dependent: 'destroy' })`,
          `children${n}`,
          `${child}[]`,
          `HasMany<typeof ${child}>`,
        ),
      ];
    }),
  ];
}

function modelFile(index: number, kind: Kind): string {
  const name = nameAt(index);
  const report = `export async function report(): Promise<string | undefined> {
    const record = await ${name}.live().preload({ children0: 'parent1' }).order({ name: 'asc' }).find(1);
    await record.children1.create({ name: 'a' });
    return record.children0.loaded[0]?.parent1.loaded.name;
  }`;
  return [
    // Both sides load the package, so that neither pays alone for reading Node's and knex's types.
    kind === 'plain'
      ? "import 'kinrecord';"
      : "import { Model, belongsTo, column, hasMany, type BelongsTo, type HasMany } from 'kinrecord';",
    ...STEPS.flatMap((step) => [nameAt(index + step), nameAt(index - step)]).map(
      (other) => `import { ${other} } from './${other}.js';`,
    ),
    `export class ${name}${kind === 'plain' ? '' : ' extends Model'} {`,
    ...members(index, kind),
    ...(kind === 'queries' ? ['static live() { return this.where({ active: true }); }', '}', report] : ['}']),
  ].join('\n');
}

function writeProject(folder: string, kind: Kind): void {
  mkdirSync(folder);
  for (let index = 0; index < MODELS; index++)
    writeFileSync(join(folder, `${nameAt(index)}.ts`), modelFile(index, kind));
  const compilerOptions = {
    target: 'ES2022',
    module: 'NodeNext',
    strict: true,
    experimentalDecorators: true,
    skipLibCheck: true,
    noEmit: true,
    types: ['node'],
    typeRoots: [join(root, 'node_modules/@types')],
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
}

function secondsToCheck(folder: string): number {
  const tsc = join(import.meta.dirname, 'node_modules/typescript/bin/tsc');
  const report = execFileSync(process.execPath, [tsc, '-p', folder, '--extendedDiagnostics'], { encoding: 'utf8' });
  return Number(/^Total time:\s+([\d.]+)/m.exec(report)![1]);
}

const workspace = mkdtempSync(join(tmpdir(), 'kinrecord-types-'));
try {
  mkdirSync(join(workspace, 'node_modules'));
  symlinkSync(root, join(workspace, 'node_modules/kinrecord'));
  writeFileSync(join(workspace, 'package.json'), '{ "type": "module" }');
  const kinds = Object.keys(KINDS) as Kind[];
  for (const kind of kinds) writeProject(join(workspace, kind), kind);
  const rounds = times(ROUNDS, () => kinds.map((kind) => secondsToCheck(join(workspace, kind))));
  const rows = kinds.map((kind, place) => [
    KINDS[kind],
    `${median(rounds.map((round) => round[place]!)).toFixed(2)} s`,
    median(rounds.map((round) => round[place]! / round[0]!)).toFixed(2),
  ]);
  printTable(`tsc on ${MODELS} models with 10 associations each`, [['Project', 'Time', 'Ratio'], ...rows]);
} finally {
  rmSync(workspace, { recursive: true, force: true });
}
