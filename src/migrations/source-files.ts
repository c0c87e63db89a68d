import { statSync } from 'node:fs';
import type { Dirent } from 'node:fs';
import { ConfigurationError } from '../errors.js';

export const SOURCE_EXTENSION = /\.[cm]?[jt]s$/;
const NOT_CODE = /^\.|\.(d|test|spec)\.[cm]?[jt]s$/;

/** TypeScript or JavaScript, but neither declarations nor tests. */
export function isSourceFile(entry: Dirent): boolean {
  return !entry.isDirectory() && SOURCE_EXTENSION.test(entry.name) && !NOT_CODE.test(entry.name);
}

export function assertDirectory(directory: string, advice: string): void {
  if (!statSync(directory, { throwIfNoEntry: false })?.isDirectory())
    throw new ConfigurationError(`There is no folder ${directory}. ${advice}`);
}
