import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { ConfigurationError } from '../errors.js';

/** Paths and their text. */
export type Files = ReadonlyMap<string, string>;

/** Writes every file, or none if one of them exists and may not be replaced. */
export function writeFiles(files: Files, force: boolean): void {
  const existing = force ? [] : [...files.keys()].filter((path) => existsSync(path));
  if (existing.length > 0) {
    const subject =
      existing.length === 1 ? `${existing[0]} exists` : `${existing[0]} and ${existing.length - 1} more exist`;
    throw new ConfigurationError(`${subject} already, so nothing was written. Add --force to overwrite.`);
  }
  for (const path of files.keys()) mkdirSync(dirname(path), { recursive: true });
  for (const [path, text] of files) {
    writeFileSync(path, text);
    console.log(`wrote ${path}`);
  }
}
