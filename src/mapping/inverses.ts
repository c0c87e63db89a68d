import { DefinitionError } from '../errors.js';
import { cached } from '../support/lists.js';
import { suggest } from '../support/options.js';
import { quoted } from '../support/values.js';
import { hopTo, targetsOf } from './association.js';
import type { Association, BelongsTo, Has, Hop } from './association.js';
import type { Column } from './column.js';
import type { Meta } from './meta.js';

const parentSides = new WeakMap<Has, readonly (BelongsTo | undefined)[]>();
const childSides = new WeakMap<Hop, Has | null>();

export function sameColumns(a: readonly Column[], b: readonly Column[]): boolean {
  return a.length === b.length && a.every(({ name }, index) => name === b[index]!.name);
}

/** Whether `parent` follows this key of `child` backwards. */
export function mirrors(parent: Association, child: Has, key: readonly Column[]): parent is BelongsTo {
  if (parent.kind !== 'belongsTo' || !parent.paths.has(child.owner.base)) return false;
  const hop = hopTo(parent, child.owner);
  return (
    sameColumns(hop.from, key) &&
    sameColumns(hop.to[0]!, child.hop.from) &&
    hop.fromType?.column.name === child.hop.toType?.column.name
  );
}

/** For each of its keys, the `belongsTo` that leads back to the owner. It is found by columns, so it needs no naming convention. */
export function parentSidesOf(association: Has): readonly (BelongsTo | undefined)[] {
  return cached(parentSides, association, findParentSides);
}

function findParentSides(association: Has): readonly (BelongsTo | undefined)[] {
  const { owner, target, hop, inverseOf } = association;
  const candidates = [...target.associations.values()].filter(
    ({ name }) => inverseOf === undefined || name === inverseOf,
  );
  return hop.to.map((key) =>
    candidates.find((other): other is BelongsTo => {
      if (!mirrors(other, association, key)) return false;
      // A scope, or a narrower model, might not give this owner.
      return (
        other.name === inverseOf || (!other.paths.get(owner.base)!.scope && hopTo(other, owner).target.includes(owner))
      );
    }),
  );
}

/** The `hasOne` that leads from a parent back to this child. A collection is never filled from one member. */
export function childSideOf(association: BelongsTo, parent: Meta): Has | undefined {
  const hop = hopTo(association, parent);
  let found = childSides.get(hop);
  if (found === undefined) childSides.set(hop, (found = findChildSide(association, hop) ?? null));
  return found ?? undefined;
}

function findChildSide(association: BelongsTo, { target }: Hop): Has | undefined {
  const { inverseOf, owner } = association;
  return [...target.associations.values()].find((other): other is Has => {
    if (other.kind !== 'has' || other.many || other.hop.to.length > 1 || !mirrors(association, other, other.hop.to[0]!))
      return false;
    const automatic =
      inverseOf === undefined && other.inverseOf !== false && !other.path.scope && !other.target.defaultScope;
    return other.target.includes(owner) && (automatic || other.name === inverseOf);
  });
}

export function checkInverse(association: Association, resolve: (model: Meta, name: string) => Association): void {
  const { inverseOf, label } = association;
  if (typeof inverseOf !== 'string') return;
  const targets = targetsOf(association);
  const inverses = targets
    .filter((target) => target.declaredAssociations.has(inverseOf))
    .map((target) => resolve(target, inverseOf));
  if (inverses.length === 0) {
    const { name, declaredAssociations } = targets[0]!;
    throw new DefinitionError(
      `${label} names the inverse ${quoted(inverseOf)}, which ${name} does not have. ${suggest(inverseOf, declaredAssociations.keys())}`,
    );
  }
  for (const inverse of inverses) {
    const [child, parent] = association.kind === 'has' ? [association, inverse] : [inverse, association];
    if (child.kind === 'has' && child.hop.to.some((key) => mirrors(parent, child, key))) continue;
    throw new DefinitionError(
      `${inverse.label} is not the inverse of ${label}: they use different keys. Correct the inverseOf or foreignKey option.`,
    );
  }
}

/** The owner's column that counts a collection's members: the one that it names, or else the one that its inverse keeps. */
export function counterOf(association: Association): Column | undefined {
  const { owner, counter, many } = association;
  if (!many) return undefined;
  if (counter !== undefined) return owner.findColumn(counter);
  if (association.kind !== 'has' || association.hop.to.length > 1 || association.path.scope) return undefined;
  const { target, hop } = association;
  // A subclass's collection holds only some of the rows that its base class counts.
  const keeper = [...target.associations.values()].find(
    (other) => other.counter !== undefined && other.owner === target && mirrors(other, association, hop.to[0]!),
  );
  return keeper && owner.findColumn(keeper.counter!);
}
