import { camelize, underscore } from 'inflection';

export const toOurs = (name: string) => name.replace(/(?<=[^_])_([a-z\d])/g, (_, letter) => letter.toUpperCase());
export const toRails = (name: string) => underscore(name);
export const className = (name: string) => camelize(name);

const ERRORS = {
  DeleteRestrictionError: 'DeleteRestricted',
  EagerLoadPolymorphicError: 'InvalidQuery',
  HasManyThroughCantAssociateThroughHasOneOrManyReflection: 'ReadOnlyAssociation',
  HasManyThroughNestedAssociationsAreReadonly: 'ReadOnlyAssociation',
  HasOneThroughCantAssociateThroughHasOneOrManyReflection: 'ReadOnlyAssociation',
  HasOneThroughNestedAssociationsAreReadonly: 'ReadOnlyAssociation',
  HasManyThroughAssociationNotFoundError: 'DefinitionError',
  HasManyThroughSourceAssociationNotFoundError: 'DefinitionError',
  InverseOfAssociationNotFoundError: 'DefinitionError',
  AssociationNotFoundError: 'UnknownAttribute',
  UnknownAttributeError: 'UnknownAttribute',
  StaleObjectError: 'StaleRecord',
};

export const errorName = (railsName: string) => ERRORS[railsName] ?? railsName;

/** Association names, in lists and objects. */
export function toOurSpec(spec) {
  if (typeof spec === 'string') return toOurs(spec);
  if (Array.isArray(spec)) return spec.map(toOurSpec);
  return Object.fromEntries(Object.entries(spec).map(([name, nested]) => [toOurs(name), toOurSpec(nested)]));
}

/** Attributes or conditions, with `"$x"` replaced by that variable. */
export function toOurValues(value, variables = new Map()) {
  if (typeof value === 'string' && value.startsWith('$')) return variables.get(value.slice(1));
  if (Array.isArray(value)) return value.map((item) => toOurValues(item, variables));
  if (value === null || typeof value !== 'object') return value;
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [toOurs(name), toOurValues(item, variables)]));
}

export function applyScope(relation, { where, order, limit, distinct }, variables?) {
  let scoped = relation.all();
  if (where) scoped = scoped.where(toOurValues(where, variables));
  for (const [column, direction] of order ?? []) scoped = scoped.order({ [toOurs(column)]: direction });
  if (limit !== undefined) scoped = scoped.limit(limit);
  return distinct ? scoped.distinct() : scoped;
}
