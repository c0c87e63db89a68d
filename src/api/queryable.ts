import type { Knex } from 'knex';
import { metaOf } from '../mapping/registry.js';
import { Rec } from '../records/state.js';
import type { Sql } from '../sql/operators.js';
import { blankQuery } from '../sql/query.js';
import { refuseExtra } from './arguments.js';
import type { Counted, Loaded, NoStrays, Preload } from './preload-types.js';
import { relationOf } from './relation.js';
import type { Average, BatchOptions, RelationBase, Sum, Updates, UpsertOptions } from './relation.js';
import type {
  AnyModel,
  AnyRelation,
  AssociationName,
  Attributes,
  ColumnAttributes,
  Field,
  FieldValue,
  FieldValues,
  Id,
  IdOf,
  Input,
  Instance,
  Joins,
  Refinement,
  Relation,
} from './types.js';

function everything<M extends AnyModel>(modelClass: M): RelationBase<M, Instance<M>, never> {
  return relationOf(blankQuery(metaOf(modelClass))) as unknown as RelationBase<M, Instance<M>, never>;
}

/** Gives model classes the methods of a relation. Each is that of `all()`, which documents it in full. */
export class Queryable extends Rec {
  /** Every record, as a relation. */
  static all<M extends AnyModel>(this: M): Relation<M> {
    refuseExtra('all', arguments);
    return everything(this) as Relation<M>;
  }

  /** No rows, and no query. */
  static none<M extends AnyModel>(this: M): Relation<M> {
    return everything(this).none();
  }

  /** Keeps the rows that meet every condition. */
  static where<M extends AnyModel>(this: M, conditions: Input<Instance<M>, 'conditions'>): Relation<M> {
    refuseExtra('where', arguments, 1);
    return everything(this).where(conditions);
  }

  /** Leaves out the rows that meet every condition. */
  static whereNot<M extends AnyModel>(this: M, conditions: Input<Instance<M>, 'conditions'>): Relation<M> {
    refuseExtra('whereNot', arguments, 1);
    return everything(this).whereNot(conditions);
  }

  /** Keeps the rows that have a member in the association. */
  static whereHas<M extends AnyModel, K extends AssociationName<Instance<M>>>(
    this: M,
    name: K,
    ...refine: [refine?: Refinement<Instance<M>[K]>]
  ): Relation<M> {
    return everything(this).whereHas(name, ...refine);
  }

  /** Keeps the rows that have no member in the association. */
  static whereMissing<M extends AnyModel, K extends AssociationName<Instance<M>>>(
    this: M,
    name: K,
    ...refine: [refine?: Refinement<Instance<M>[K]>]
  ): Relation<M> {
    return everything(this).whereMissing(name, ...refine);
  }

  /** The rows of either relation. */
  static or<M extends AnyModel>(this: M, other: AnyRelation<Instance<M>>): Relation<M> {
    return everything(this).or(other);
  }

  /** Adds another relation's conditions, order and the rest. */
  static merge<M extends AnyModel>(this: M, other: AnyRelation): Relation<M> {
    return everything(this).merge(other);
  }

  /** Adds to the order. */
  static order<M extends AnyModel>(this: M, ...orderings: Input<Instance<M>, 'ordering'>[]): Relation<M> {
    return everything(this).order(...orderings);
  }

  /** Replaces the default scope's order. */
  static reorder<M extends AnyModel>(this: M, ...orderings: Input<Instance<M>, 'ordering'>[]): Relation<M> {
    return everything(this).reorder(...orderings);
  }

  /** At most this many rows. */
  static limit<M extends AnyModel>(this: M, count: number): Relation<M> {
    return everything(this).limit(count);
  }

  /** Skips this many rows. */
  static offset<M extends AnyModel>(this: M, count: number): Relation<M> {
    return everything(this).offset(count);
  }

  /** Drops repeated rows. */
  static distinct<M extends AnyModel>(this: M, on?: boolean): Relation<M> {
    return everything(this).distinct(on);
  }

  /** Loads only these columns. */
  static select<M extends AnyModel>(this: M, ...fields: (Field<Instance<M>> | Sql)[]): Relation<M> {
    return everything(this).select(...fields);
  }

  /** Groups the rows. Calculations then give a Map. */
  static group<M extends AnyModel, const F extends readonly (Field<Instance<M>> | Sql)[]>(
    this: M,
    ...fields: F
  ): Relation<M, Instance<M>, FieldValues<Instance<M>, F>> {
    return everything(this).group(...fields);
  }

  /** Keeps the groups that meet the condition. */
  static having<M extends AnyModel>(this: M, conditions: Input<Instance<M>, 'conditions'>): Relation<M> {
    refuseExtra('having', arguments, 1);
    return everything(this).having(conditions);
  }

  /** Joins associations, so that conditions and orders can name them. */
  static joins<M extends AnyModel>(this: M, ...associations: Joins<Instance<M>>[]): Relation<M> {
    return everything(this).joins(...associations);
  }

  /** Joins associations, and keeps the rows that have no match. */
  static leftJoins<M extends AnyModel>(this: M, ...associations: Joins<Instance<M>>[]): Relation<M> {
    return everything(this).leftJoins(...associations);
  }

  /** Loads associations with the rows, and makes `.loaded` available on them. */
  static preload<M extends AnyModel, const S extends readonly Preload<Instance<M>>[]>(
    this: M,
    ...associations: S & NoStrays<Instance<M>, S>
  ): Relation<M, Loaded<Instance<M>, S>> {
    return everything(this).preload(...(associations as unknown as [])) as Relation<M, Loaded<Instance<M>, S>>;
  }

  /** Counts an association's members in the same statement, into `extras.<name>Count`. */
  static withCount<M extends AnyModel, K extends AssociationName<Instance<M>>>(
    this: M,
    name: K,
    ...refine: [refine?: Refinement<Instance<M>[K]>]
  ): Relation<M, Instance<M> & Counted<K>> {
    return everything(this).withCount(name, ...refine);
  }

  /** Makes a lazy load on these records throw. */
  static strictLoading<M extends AnyModel>(this: M, on?: boolean): Relation<M> {
    return everything(this).strictLoading(on);
  }

  /** Locks the rows until the transaction ends. */
  static lock<M extends AnyModel>(this: M, mode?: 'update' | 'share'): Relation<M> {
    return everything(this).lock(mode);
  }

  /** Leaves the default scope out. */
  static unscoped<M extends AnyModel>(this: M): Relation<M> {
    refuseExtra('unscoped', arguments);
    return everything(this).unscoped();
  }

  /** Changes the knex builder. */
  static modify<M extends AnyModel>(this: M, modifier: (builder: Knex.QueryBuilder) => unknown): Relation<M> {
    return everything(this).modify(modifier);
  }

  /** Every record, a batch at a time, in constant memory. */
  static findEach<M extends AnyModel>(this: M, options?: BatchOptions): AsyncGenerator<Instance<M>, void> {
    return everything(this).findEach(options);
  }

  /** Lists of records, paged by primary key. */
  static inBatches<M extends AnyModel>(
    this: M,
    options?: BatchOptions & { of?: number },
  ): AsyncGenerator<Instance<M>[], void> {
    return everything(this).inBatches(options);
  }

  /** The statement that loads every record. */
  static toSQL<M extends AnyModel>(this: M): { sql: string; bindings: readonly unknown[] } {
    return everything(this).toSQL();
  }

  /** The select of every record, as a knex builder. */
  static toKnex<M extends AnyModel>(this: M): Knex.QueryBuilder {
    return everything(this).toKnex();
  }

  /** The first record, or the first few, by the default scope's order or else by the primary key. */
  static first<M extends AnyModel>(this: M): Promise<Instance<M> | null>;
  static first<M extends AnyModel>(this: M, count: number): Promise<Instance<M>[]>;
  static async first<M extends AnyModel>(this: M, ...count: [number?]): Promise<Instance<M> | Instance<M>[] | null> {
    return await everything(this).first(...(count as [number]));
  }

  /** The last record, or the last few, by the default scope's order or else by the primary key. */
  static last<M extends AnyModel>(this: M): Promise<Instance<M> | null>;
  static last<M extends AnyModel>(this: M, count: number): Promise<Instance<M>[]>;
  static async last<M extends AnyModel>(this: M, ...count: [number?]): Promise<Instance<M> | Instance<M>[] | null> {
    return await everything(this).last(...(count as [number]));
  }

  /** The record with this id. Throws `RecordNotFound` if there is none. */
  static async find<M extends AnyModel>(this: M, id: Id): Promise<Instance<M>> {
    refuseExtra('find', arguments, 1);
    return await everything(this).find(id);
  }

  /** The records with these ids, in that order. Throws `RecordNotFound` if any is missing. */
  static async findMany<M extends AnyModel>(this: M, ids: readonly Id[]): Promise<Instance<M>[]> {
    refuseExtra('findMany', arguments, 1);
    return await everything(this).findMany(ids);
  }

  /** One record that meets the conditions, or `null`. */
  static async findBy<M extends AnyModel>(
    this: M,
    conditions: Input<Instance<M>, 'conditions'>,
  ): Promise<Instance<M> | null> {
    refuseExtra('findBy', arguments, 1);
    return await everything(this).findBy(conditions);
  }

  /** The record with these attributes, created with them and `more` if there is none. */
  static async findOrCreateBy<M extends AnyModel>(
    this: M,
    attributes: Attributes<Instance<M>>,
    more?: Attributes<Instance<M>>,
  ): Promise<Instance<M>> {
    return await everything(this).findOrCreateBy(attributes, more);
  }

  /** Whether there is any row, or any that meets the conditions. */
  static async exists<M extends AnyModel>(
    this: M,
    ...conditions: [conditions?: Input<Instance<M>, 'conditions'>]
  ): Promise<boolean> {
    return await everything(this).exists(...conditions);
  }

  /** How many rows there are, or how many have a value in the column. */
  static async count<M extends AnyModel>(this: M, ...field: [field?: Field<Instance<M>> | Sql]): Promise<number> {
    return await everything(this).count(...field);
  }

  /** The total, in the column's own type. */
  static async sum<M extends AnyModel, F extends Field<Instance<M>> | Sql>(
    this: M,
    field: F,
  ): Promise<Sum<Instance<M>, F>> {
    refuseExtra('sum', arguments, 1);
    return await everything(this).sum(field);
  }

  /** The mean, or `null` if there are no rows. */
  static async average<M extends AnyModel, F extends Field<Instance<M>> | Sql>(
    this: M,
    field: F,
  ): Promise<Average<Instance<M>, F>> {
    refuseExtra('average', arguments, 1);
    return await everything(this).average(field);
  }

  /** The smallest value, or `null` if there are no rows. */
  static async minimum<M extends AnyModel, F extends Field<Instance<M>> | Sql>(
    this: M,
    field: F,
  ): Promise<FieldValue<Instance<M>, F> | null> {
    refuseExtra('minimum', arguments, 1);
    return await everything(this).minimum(field);
  }

  /** The largest value, or `null` if there are no rows. */
  static async maximum<M extends AnyModel, F extends Field<Instance<M>> | Sql>(
    this: M,
    field: F,
  ): Promise<FieldValue<Instance<M>, F> | null> {
    refuseExtra('maximum', arguments, 1);
    return await everything(this).maximum(field);
  }

  /** Values without records. */
  static async pluck<M extends AnyModel, const F extends readonly (Field<Instance<M>> | Sql)[]>(
    this: M,
    ...fields: F
  ): Promise<FieldValues<Instance<M>, F>[]> {
    return await everything(this).pluck(...fields);
  }

  /** The primary keys. */
  static async ids<M extends AnyModel>(this: M): Promise<IdOf<M>[]> {
    refuseExtra('ids', arguments);
    return await everything(this).ids();
  }

  /** Makes a record and saves it. Throws `RecordInvalid` if it is not valid. */
  static async create<M extends AnyModel>(this: M, attributes?: Attributes<Instance<M>>): Promise<Instance<M>> {
    refuseExtra('create', arguments, 1);
    return await everything(this).create(attributes);
  }

  /** Inserts all the rows or none, without validations, callbacks or counters. */
  static async insertAll<M extends AnyModel>(this: M, rows: readonly ColumnAttributes<Instance<M>>[]): Promise<number> {
    return await everything(this).insertAll(rows);
  }

  /** Inserts rows, and updates those that exist already. */
  static async upsertAll<M extends AnyModel>(
    this: M,
    rows: readonly ColumnAttributes<Instance<M>>[],
    options?: UpsertOptions<Instance<M>>,
  ): Promise<void> {
    return await everything(this).upsertAll(rows, options);
  }

  /** Sets columns on every row, without validations, callbacks, counters or timestamps. */
  static async updateAll<M extends AnyModel>(this: M, attributes: Updates<Instance<M>>): Promise<number> {
    refuseExtra('updateAll', arguments, 1);
    return await everything(this).updateAll(attributes);
  }

  /** Deletes every row, without callbacks, dependents or counters. */
  static async deleteAll<M extends AnyModel>(this: M): Promise<number> {
    refuseExtra('deleteAll', arguments);
    return await everything(this).deleteAll();
  }

  /** Destroys every record, with callbacks and dependents. */
  static async destroyAll<M extends AnyModel>(this: M): Promise<Instance<M>[]> {
    refuseExtra('destroyAll', arguments);
    return await everything(this).destroyAll();
  }

  /** The database's plan for loading every record. */
  static async explain<M extends AnyModel>(this: M): Promise<string> {
    return await everything(this).explain();
  }
}
