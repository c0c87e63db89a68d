import { Model, belongsTo, column, gte, habtm, hasMany } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { beforeAll } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables, emptyTables } from '../support/tables.js';

export class User extends Model {
  @column('integer') declare id: number;
  @column('string') declare name: string;

  @hasMany(() => Task, { foreignKey: 'ownerId' }) declare tasks: HasMany<typeof Task>;
  @habtm(() => Task, { joinTable: 'watches' }) declare watched: HasMany<typeof Task>;
}

export class Task extends Model {
  @column('integer') declare id: number;
  @column('string') declare title: string;
  @column('boolean') declare done: boolean;
  @column('integer') declare points: number | null;
  @column('decimal', { scale: 2 }) declare cost: string | null;
  @column('date') declare dueOn: string | null;
  @column('json') declare labels: unknown[] | null;
  @column('integer') declare ownerId: number | null;

  @belongsTo(() => User, { optional: true }) declare owner: BelongsTo<typeof User, null>;

  static completed() {
    return this.where({ done: true });
  }

  static worth(points: number) {
    return this.where({ points: gte(points) });
  }

  static best() {
    return this.completed().worth(2).order({ points: 'desc' });
  }

  static trivialOrOpen() {
    return this.where({ points: 1 }).or(this.where({ done: false }));
  }
}

const TASKS = [
  ['write', true, 3, '0.10', '2025-01-01', ['a', 1], 1],
  ['100% done', true, 1, '0.20', '2025-02-01', ['ab', '1'], 1],
  ['1000 things', false, null, null, null, null, 1],
  ['a_b', false, 5, '10.00', '2025-03-01', [], 2],
  ['axb', true, 2, '9.05', null, ['b'], 2],
  ['a\\b?', false, 1, null, '2024-12-31', ['a'], null],
] as const;

/** Ann (1) owns tasks 1 to 3 and watches 1, 4 and 5; Bob (2) owns 4 and 5; Cy (3) owns none; task 6 has no owner. */
export async function seed({ db }) {
  await emptyTables(db, 'watches', 'tasks', 'users');
  await User.insertAll(['Ann', 'Bob', 'Cy'].map((name) => ({ name })));
  await Task.insertAll(
    TASKS.map(([title, done, points, cost, dueOn, labels, ownerId]) => ({
      title,
      done,
      points,
      cost,
      dueOn,
      labels,
      ownerId,
    })),
  );
  await db.knex('watches').insert([1, 4, 5].map((id) => ({ user_id: 1, task_id: id })));
}

export function useOffice() {
  const context = useDatabase();
  beforeAll(async () => {
    await createTables(context.db, {
      users: { name: 'string unique' },
      tasks: {
        title: 'string',
        done: 'boolean',
        points: 'integer',
        cost: 'decimal',
        due_on: 'date',
        labels: 'json',
        owner_id: '-> users',
      },
      watches: { id: false, user_id: 'integer', task_id: 'integer' },
    });
    await seed(context);
  });
  return context;
}

export const idsOf = (records) => records.map(({ id }) => id);
export const sortedIds = async (relation) => idsOf(await relation).toSorted((a, b) => a - b);
