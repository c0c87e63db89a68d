import { DefinitionError } from '../../errors.js';
import { declare } from '../../mapping/declarations.js';
import type { Declaration } from '../../mapping/declarations.js';

/** A decorator for a property, under `experimentalDecorators` or standard decorators. */
export interface FieldDecorator {
  (prototype: object, key: string | symbol, descriptor?: PropertyDescriptor): void;
  (value: undefined, context: ClassFieldDecoratorContext): void;
  (value: object, context: ClassAccessorDecoratorContext): void;
}

/** A decorator for a method, in either mode. */
export interface MethodDecorator {
  (prototype: object, key: string | symbol, descriptor: PropertyDescriptor): void;
  (method: unknown, context: ClassMethodDecoratorContext): void;
}

/** A decorator for a class, in either mode. */
export type ClassDecorator = (modelClass: abstract new () => object, context?: ClassDecoratorContext) => void;

/** What was decorated, the same in both modes. */
export interface Site {
  readonly kind: 'class' | 'field' | 'accessor' | 'method';
  readonly property: string;
  /** Only under `experimentalDecorators`. */
  readonly prototype: object | undefined;
  /** Reads the member, also a private one. */
  read(record: object): unknown;
}

function standardSite(context: DecoratorContext): [object, Site, isStatic: boolean] {
  if (!context.metadata)
    throw new DefinitionError(
      'This compiler gives standard decorators no metadata. Use TypeScript 5.2 or later, or turn on experimentalDecorators.',
    );
  const kind = context.kind === 'getter' || context.kind === 'setter' ? 'accessor' : context.kind;
  const read = (record: object): unknown => (context as ClassFieldDecoratorContext).access.get(record);
  return [
    context.metadata,
    { kind, property: String(context.name), prototype: undefined, read },
    context.kind !== 'class' && context.static,
  ];
}

function experimentalSite(
  target: object,
  key: unknown,
  descriptor?: PropertyDescriptor,
): [object, Site, isStatic: boolean] {
  const prototype = typeof target === 'function' ? (target.prototype as object) : target;
  const memberKind = typeof descriptor?.value === 'function' ? 'method' : descriptor?.get ? 'accessor' : 'field';
  const property = String(key);
  const site: Site = {
    kind: key === undefined ? 'class' : memberKind,
    property,
    prototype,
    read: (record) => Reflect.get(record, property),
  };
  return [prototype, site, key !== undefined && typeof target === 'function'];
}

/** Without its parentheses a decorator would be given the member as its options, and quietly do nothing. */
export function assertCalled(name: string, second: unknown): void {
  const isContext = typeof second === 'object' && second !== null && 'kind' in second;
  if (isContext || typeof second === 'string') throw uncalled(name);
}

export function uncalled(name: string): DefinitionError {
  return new DefinitionError(`@${name} lacks its parentheses. Write @${name}(…).`);
}

/** Makes a decorator that only takes notes. They are checked when the model is first used, and its name is known. */
export function decorator<D>(name: string, kinds: readonly Site['kind'][], describe: (site: Site) => Declaration): D {
  return ((target: object, keyOrContext?: unknown, descriptor?: PropertyDescriptor): void => {
    const isStandard = typeof keyOrContext === 'object' && keyOrContext !== null;
    const [holder, site, isStatic] = isStandard
      ? standardSite(keyOrContext as DecoratorContext)
      : experimentalSite(target, keyOrContext, descriptor);
    const problem = `@${name} belongs on an instance ${kinds[0] === 'method' ? 'method' : 'field'}, but is on a ${isStatic ? 'static ' : ''}${site.kind}.`;
    declare(
      holder,
      !isStatic && kinds.includes(site.kind) ? describe(site) : { kind: 'misplaced', property: site.property, problem },
    );
  }) as D;
}
