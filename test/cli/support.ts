import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { format } from 'node:util';
import ts from 'typescript';
import { vi } from 'vitest';
import { loadModels } from '../../src/cli/load-models.js';
import { run } from '../../src/cli/program.js';

export const checkout = fileURLToPath(new URL('../..', import.meta.url));

/** Runs the command in this process, from a folder. */
export async function kinrecord(folder, ...args) {
  const printed = { out: '', err: '' };
  const spies = [
    vi.spyOn(console, 'log').mockImplementation((...parts) => void (printed.out += `${format(...parts)}\n`)),
    vi.spyOn(console, 'error').mockImplementation((...parts) => void (printed.err += `${format(...parts)}\n`)),
  ];
  const previous = process.cwd();
  process.chdir(folder);
  try {
    return { code: await run(args), ...printed };
  } finally {
    process.chdir(previous);
    for (const spy of spies) spy.mockRestore();
  }
}

export const read = (...path) => readFileSync(join(...path), 'utf8');

/** The classes in a folder, by name. */
export async function modelsIn(folder) {
  return Object.fromEntries((await loadModels(folder)).map((model) => [model.name, model]));
}

/** What a strict compiler says about the TypeScript files under a folder. */
export function typeErrors(folder) {
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(folder, name));
  const { config } = ts.readConfigFile(join(checkout, 'tsconfig.json'), ts.sys.readFile);
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, checkout);
  const settings = { module: ts.ModuleKind.Preserve, typeRoots: [join(checkout, 'node_modules/@types')] };
  const program = ts.createProgram(files, { ...options, ...settings });
  return files
    .flatMap((file) => program.getSourceFile(file))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)])
    .map(({ file, messageText }) => `${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`);
}
