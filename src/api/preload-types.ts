import type { Recursive } from './recursive.js';
import type { AnyRelation, AssociationName, ColumnName, Refinement, TargetRecord, shape } from './types.js';

/** What `preload` takes: a name, a list, or an object that nests, refines or recurses. */
export type Preload<T> =
  | AssociationName<T>
  | readonly Preload<T>[]
  | {
      [K in AssociationName<T>]?:
        true | Recursive<Preload<TargetRecord<T[K]>>> | Refinement<T[K]> | Preload<TargetRecord<T[K]>>;
    };

interface Holding<H, R> {
  readonly loaded: H extends { readonly [shape]: 'many' }
    ? readonly R[]
    : H extends { readonly [shape]: 'required' }
      ? R
      : R | null;
}

type Chain<T, K extends keyof T, S> = Loaded<TargetRecord<T[K]>, S> & { [P in K]: Holding<T[K], Chain<T, K, S>> };

type Step<T, K extends keyof T, S> = S extends true
  ? TargetRecord<T[K]>
  : S extends Recursive<infer Further>
    ? Chain<T, K, Further>
    : S extends (members: never) => AnyRelation<infer R>
      ? R
      : Loaded<TargetRecord<T[K]>, S>;

/** The `loaded` properties that a preload adds. */
export type Marks<T, S> = [S] extends [keyof T]
  ? { [K in S]: Holding<T[K], TargetRecord<T[K]>> }
  : S extends readonly [infer First, ...infer Rest]
    ? Marks<T, First> & Marks<T, Rest>
    : S extends readonly unknown[]
      ? unknown
      : { [K in keyof S & keyof T]: Holding<T[K], Step<T, K, S[K]>> };

/**
 * A record with these associations preloaded.
 * @example function render(user: Loaded<User, { tasks: 'assignee' }>) {}
 */
export type Loaded<T, S> = T & Marks<T, S>;

export interface Counted<K extends string> {
  readonly extras: { readonly [P in K as `${P}Count`]: number };
}

type Include<T> =
  | AssociationName<T>
  | readonly Include<T>[]
  | {
      [K in AssociationName<T>]?:
        | true
        | AssociationName<TargetRecord<T[K]>>
        | readonly Include<TargetRecord<T[K]>>[]
        | (SerializeOptions<TargetRecord<T[K]>> & { recursive?: boolean });
    };

export interface SerializeOptions<T> {
  /** These columns alone, even hidden ones. */
  only?: readonly ColumnName<T>[];
  except?: readonly ColumnName<T>[];
  /** Loaded associations, each with options of its own. `recursive` follows one for as far as it is loaded. */
  include?: Include<T>;
}
