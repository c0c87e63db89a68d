import type { Knex } from 'knex';
import { InvalidForeignKey } from '../errors.js';

async function countOrphans(trx: Knex): Promise<Map<string, number>> {
  const rows = await trx.raw<{ link: string; total: number }[]>(
    `select "table" || ' point at rows missing from ' || parent as link, count(*) as total
     from pragma_foreign_key_check group by 1`,
  );
  return new Map(rows.map(({ link, total }) => [link, Number(total)]));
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
