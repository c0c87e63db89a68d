/** A piece of SQL with `?` placeholders, as knex takes and gives it. */
export interface Fragment {
  readonly sql: string;
  readonly bindings: readonly unknown[];
}

/** A string here is SQL that kinrecord wrote itself. Values only ever enter through `bind`. */
export type Part = Fragment | string;

export function bind(value: unknown): Fragment {
  return { sql: '?', bindings: [value] };
}

export function bindList(values: readonly unknown[]): Fragment {
  return { sql: `${'?, '.repeat(values.length - 1)}?`, bindings: values };
}

/** Adds a part's values to the list, and gives its SQL. */
function unbind(part: Part, bindings: unknown[]): string {
  if (typeof part === 'string') return part;
  for (let index = 0; index < part.bindings.length; index++) bindings.push(part.bindings[index]);
  return part.sql;
}

export function joined(parts: readonly Part[], separator: string): Fragment {
  let sql = '';
  const bindings: unknown[] = [];
  for (let index = 0; index < parts.length; index++)
    sql += (index > 0 ? separator : '') + unbind(parts[index]!, bindings);
  return { sql, bindings };
}

export function raw(strings: TemplateStringsArray, ...parts: readonly Part[]): Fragment {
  let sql = strings[0]!;
  const bindings: unknown[] = [];
  for (let index = 0; index < parts.length; index++) sql += unbind(parts[index]!, bindings) + strings[index + 1]!;
  return { sql, bindings };
}

function alone(part: Part): Fragment {
  return typeof part === 'string' ? { sql: part, bindings: [] } : part;
}

export function allOf(parts: readonly Part[]): Fragment {
  return parts.length <= 1 ? alone(parts[0] ?? '1 = 1') : joined(parts, ' and ');
}

export function anyOf(parts: readonly Part[]): Fragment {
  if (parts.length <= 1) return alone(parts[0] ?? '1 = 0');
  return raw`((${joined(parts, ') or (')}))`;
}
