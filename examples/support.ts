import { randomBytes } from 'node:crypto';
import type { Knex } from 'knex';
import { Model, column, connect } from 'kinrecord';
import type { Database } from 'kinrecord';

const url = process.env.DATABASE_URL;

/** In a database that may hold other tables, each run works under a prefix of its own. */
export const prefix = url ? `demo_${randomBytes(4).toString('hex')}_` : '';

/** The base of the examples' models. */
export class Base extends Model {
  static override abstract = true;
  static override tablePrefix = prefix;

  @column('integer') declare id: number;
}

/** Adds an indexed column with an enforced foreign key to another of the example's tables. */
export function foreignKey(table: Knex.TableBuilder, name: string, parent: string): void {
  table.integer(name).unsigned().index().references('id').inTable(`${prefix}${parent}`);
}

/** How to build each table, by its name without the prefix. */
export type Tables = Record<string, (table: Knex.CreateTableBuilder) => unknown>;

/** Connects, creates the tables in order, runs the body, and drops the tables that it created. */
export async function withTables(tables: Tables, body: (db: Database) => Promise<void>): Promise<void> {
  const db = await connect(url || 'sqlite::memory:');
  const created: string[] = [];
  try {
    for (const [name, define] of Object.entries(tables)) {
      await db.knex.schema.createTable(prefix + name, define);
      created.unshift(prefix + name);
    }
    await body(db);
  } finally {
    try {
      for (const name of created) await db.knex.schema.dropTable(name);
    } finally {
      await db.close();
    }
  }
}

/** Runs the work, and gives its result with the number of statements that it took. */
export async function counting<T>(db: Database, work: () => PromiseLike<T>): Promise<[result: T, statements: number]> {
  let statements = 0;
  const stop = db.onQuery(() => statements++);
  try {
    return [await work(), statements];
  } finally {
    stop();
  }
}
