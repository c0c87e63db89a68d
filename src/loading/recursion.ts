import type { Engine } from '../database/engine.js';
import { InvalidQuery } from '../errors.js';
import { hopsOf, isPolymorphic, pathsOf } from '../mapping/association.js';
import type { Association } from '../mapping/association.js';
import type { Rec } from '../records/state.js';
import { preloadGraph } from './preload.js';

export function assertRecursive(association: Association): void {
  const hops = hopsOf(pathsOf(association)[0]!);
  if (!isPolymorphic(association) && hops[0]!.source.base === hops.at(-1)!.target.base) return;
  throw new InvalidQuery(
    `${association.label} does not lead back to ${association.owner.name} alone, so it cannot be followed recursively.`,
  );
}

/** Loads the association on the starts and on all that it reaches. Returns what was reached, breadth first. */
export function loadRecursively(
  engine: Engine,
  association: Association,
  owners: readonly Rec[],
  maxDepth: number | undefined,
  strict: boolean | undefined,
): Promise<Rec[]> {
  return preloadGraph({ association, engine, owners }, maxDepth, { strict, anchor: undefined });
}
