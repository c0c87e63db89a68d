import { InvalidQuery } from '../errors.js';
import { hopsOf, isPolymorphic, pathsOf } from '../mapping/association.js';
import type { Association } from '../mapping/association.js';

export function assertRecursive(association: Association): void {
  const hops = hopsOf(pathsOf(association)[0]!);
  if (!isPolymorphic(association) && hops[0]!.source.base === hops.at(-1)!.target.base) return;
  throw new InvalidQuery(
    `${association.label} does not lead back to ${association.owner.name} alone, so it cannot be followed recursively.`,
  );
}
