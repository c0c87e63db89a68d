import { join, relative } from 'node:path';
import { ConfigurationError } from '../errors.js';
import * as kinrecord from '../index.js';
import type { Dictionary } from '../support/values.js';
import * as helpers from './helpers.js';

export type Load = (file: string) => Promise<Dictionary>;

/** Loads an application's TypeScript or JavaScript files, which get this copy of kinrecord when they import it. */
export async function createLoader(directory: string): Promise<Load> {
  // Imported late, so that a program that only uses the helpers loads no compiler.
  const [{ createJiti }, { compile }] = await Promise.all([import('jiti'), import('./compile.js')]);
  const parent = join(directory, 'index.js');
  const plain = createJiti(parent, { fsCache: false });
  const jiti = createJiti(parent, {
    // Its cache would outlive a change to the tsconfig.
    fsCache: false,
    tsconfigPaths: true,
    virtualModules: { kinrecord, 'kinrecord/migrations': helpers },
    // jiti's own compiler refuses decorators on `declare` fields and accessors, so it only links the modules.
    transform(options) {
      const source = options.ts ? compile(options.filename!, options.source) : options.source;
      return { code: plain.transform({ ...options, source, ts: false }) };
    },
  });
  return (file) =>
    jiti.import<Dictionary>(file).catch((cause: unknown) => {
      const reason = cause instanceof Error ? cause.message.split('\n')[0] : String(cause);
      throw new ConfigurationError(`Could not load ${relative('.', file)}: ${reason}`, { cause });
    });
}
