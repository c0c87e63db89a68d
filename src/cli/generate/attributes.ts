import { InvalidValue } from '../../errors.js';
import { snakeCase } from '../../mapping/naming.js';
import { BUILT_IN } from '../../mapping/value-types.js';
import type { TypeName } from '../../mapping/value-types.js';
import { suggest } from '../../support/options.js';
import { quoted } from '../../support/values.js';
import { hidesModelMember, pascalCase, propertyName } from '../names.js';

/** One `name:type:modifier` of `generate model`. */
export interface Attribute {
  readonly property: string;
  /** As it was typed, if that was in snake case: `line_1` has no property that leads back to it. */
  readonly column: string;
  readonly type: TypeName | 'references';
  readonly nullable: boolean;
  readonly index: 'index' | 'unique' | undefined;
  /** For a reference, the names of its models. Several make it polymorphic. */
  readonly targets: readonly string[];
}

const TYPES = [...Object.keys(BUILT_IN), 'references'];
const MODIFIERS = ['required', 'optional', 'index', 'unique'];

/** What to write for Rails' spellings. */
const FROM_RAILS: [RegExp, string][] = [
  [/[:{]polymorphic\b/, 'Name its models instead, as in subject:references:Post,Photo.'],
  [/:belongs_to\b/, 'Write references for belongs_to.'],
  [/\{/, 'Leave out the braces, and set the size in the migration.'],
];

export function checkName(kind: string, name: string): string {
  if (/^[A-Za-z][\w-]*$/.test(name)) return name;
  throw new InvalidValue(`${quoted(name)} cannot name ${kind}. Start with a letter, then use letters, digits and _.`);
}

export function parseAttribute(text: string): Attribute {
  const [name = '', type = 'string', ...rest] = text.split(':');
  const property = propertyName(checkName('an attribute', name));
  const advice = FROM_RAILS.find(([spelling]) => spelling.test(text))?.[1];
  if (advice) throw new InvalidValue(`${text} is Rails' form. ${advice}`);
  if (!TYPES.includes(type))
    throw new InvalidValue(`${text} has the unknown type ${quoted(type)}. ${suggest(type, TYPES)}`);
  if (hidesModelMember(property))
    throw new InvalidValue(`${name} would hide Model's own '${property}'. Choose another name.`);
  const isReference = type === 'references';
  if (isReference && /.Id$/.test(property))
    throw new InvalidValue(`A reference adds Id itself. Write ${property.slice(0, -2)}:references.`);

  const models = isReference ? rest.find((part) => /^[A-Z]/.test(part)) : undefined;
  const unknown = rest.find((part) => part !== models && !MODIFIERS.includes(part));
  if (unknown !== undefined)
    throw new InvalidValue(`${text} has the unknown modifier ${quoted(unknown)}. ${suggest(unknown, MODIFIERS)}`);
  return {
    property,
    column: /^[a-z\d_]+$/.test(name) ? name : snakeCase(property),
    type: type as Attribute['type'],
    // As in Rails, a reference is required and any other column is not.
    nullable: isReference ? rest.includes('optional') : !rest.includes('required'),
    index: (['unique', 'index'] as const).find((kind) => rest.includes(kind)),
    targets: isReference ? (models?.split(',').map((model) => checkName('a model', model)) ?? [pascalCase(name)]) : [],
  };
}
