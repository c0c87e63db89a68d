import { inspect } from 'node:util';

/** Reports an error that has no caller to be thrown to, or that must not replace another. */
export function warn(what: string, error: unknown): void {
  process.emitWarning(`${what}: ${inspect(error)}`, 'KinrecordWarning');
}
