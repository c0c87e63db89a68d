import type { Knex } from 'knex';
import { InvalidForeignKey } from '../errors.js';

interface Orphans {
  link: string;
  total: number;
}

/** SQLite cannot check a table with a key that points at columns which are not unique. Nor can it enforce that key. */
async function orphansIn(trx: Knex, table: string): Promise<Orphans[]> {
  try {
    return await trx.raw<Orphans[]>(
      `select "table" || ' point at rows missing from ' || parent as link, count(*) as total
       from pragma_foreign_key_check(?) group by 1`,
      [table],
    );
  } catch (error) {
    if (error instanceof Error && error.message.includes('foreign key mismatch')) return [];
    throw error;
  }
}

async function countOrphans(trx: Knex): Promise<Map<string, number>> {
  const counts = new Map<string, number>();
  for (const { name } of await trx.raw<{ name: string }[]>("select name from sqlite_master where type = 'table'"))
    for (const { link, total } of await orphansIn(trx, name)) counts.set(link, Number(total));
  return counts;
}

async function withoutNewOrphans(trx: Knex, body: () => Promise<void>): Promise<void> {
  const before = await countOrphans(trx);
  await body();
  const after = await countOrphans(trx);
  const sum = (counts: Map<string, number>): number => [...counts.values()].reduce((a, b) => a + b, 0);
  // Totals are compared, because renaming a table changes how its old orphans are listed.
  if (sum(after) <= sum(before)) return;
  const [link] = [...after].find(([key, total]) => total > (before.get(key) ?? 0))!;
  throw new InvalidForeignKey(
    `Rows of ${link}. SQLite does not cascade during a migration, so delete or update those rows in it too.`,
  );
}

/**
 * SQLite alters a table by copying and dropping it, and the drop would delete every cascading child.
 * So foreign keys are off, which can only be set outside a transaction, and are checked before the commit instead.
 */
export async function sqliteTransaction(
  knex: Knex,
  lock: (trx: Knex) => Promise<void>,
  body: (trx: Knex) => Promise<void>,
): Promise<void> {
  const client = knex.client as Knex.Client;
  const connection: unknown = await client.acquireConnection();
  const pragma = async (text: string): Promise<object[]> =>
    (await knex.raw(`pragma ${text}`).connection(connection)) as object[];
  let enforced = false;
  try {
    enforced = Boolean(Object.values((await pragma('foreign_keys'))[0]!)[0]);
    await pragma('foreign_keys = off');
    await knex.transaction(
      async (trx) => {
        await lock(trx);
        await (enforced ? withoutNewOrphans(trx, () => body(trx)) : body(trx));
      },
      { connection },
    );
  } finally {
    if (enforced) await pragma('foreign_keys = on');
    await client.releaseConnection(connection);
  }
}
