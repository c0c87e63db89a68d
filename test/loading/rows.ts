export const range = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

export const ids = (records) => records.map(({ id }) => id);

export const sorted = (values) => values.toSorted((a, b) => (a < b ? -1 : a > b ? 1 : 0));

/** What an association gave, as a list whether it holds one record or many. */
export const listOf = (answer) => (Array.isArray(answer) ? answer : answer ? [answer] : []);

/** Replaces the tables' rows, without going through any model. */
export async function fill(db, tables: Record<string, object[]>) {
  await db.knex.transaction(async (trx) => {
    for (const [table, rows] of Object.entries(tables)) {
      await trx(table).delete();
      for (let start = 0; start < rows.length; start += 500) await trx(table).insert(rows.slice(start, start + 500));
    }
  });
}

/** SQL for a table of `n` from 1 to a count of at most a million, for making many rows on the server. */
export function numbers(count: number) {
  const digits = range(10).map((digit) => `select ${digit - 1} as d`);
  const places = range(String(count - 1).length);
  const from = places.map((place) => `(${digits.join(' union all ')}) as p${place}`).join(' cross join ');
  const n = `1 + ${places.map((place) => `p${place}.d * ${10 ** (place - 1)}`).join(' + ')}`;
  return `(select ${n} as n from ${from} where ${n} <= ${count}) as numbers`;
}

/** Reads each item only after the one before it, as a plain loop does. */
export async function inTurn(items, read) {
  const answers = [];
  for (const item of items) answers.push(await read(item));
  return answers;
}

/** What the work returns, how many statements it runs, and how many values they bind. */
export async function measure(db, work) {
  let [statements, values] = [0, 0];
  const stop = db.onQuery(({ bindings }) => {
    statements++;
    // SQLite takes a long list as one JSON value.
    for (const value of bindings.flat()) values += /^\[.*\]$/.test(value) ? JSON.parse(value).length : 1;
  });
  try {
    const result = await work();
    return { result, statements, values };
  } finally {
    stop();
  }
}
