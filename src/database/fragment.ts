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

export function joined(parts: readonly Part[], separator: string): Fragment {
  let sql = '';
  const bindings: unknown[] = [];
  parts.forEach((part, index) => {
    if (index > 0) sql += separator;
    if (typeof part === 'string') {
      sql += part;
    } else {
      sql += part.sql;
      for (const binding of part.bindings) bindings.push(binding);
    }
  });
  return { sql, bindings };
}

export function raw(strings: TemplateStringsArray, ...parts: readonly Part[]): Fragment {
  const pieces: Part[] = [strings[0]!];
  parts.forEach((part, index) => pieces.push(part, strings[index + 1]!));
  return joined(pieces, '');
}

export function allOf(parts: readonly Part[]): Fragment {
  return joined(parts.length === 0 ? ['1 = 1'] : parts, ' and ');
}

export function anyOf(parts: readonly Part[]): Fragment {
  if (parts.length <= 1) return joined([parts[0] ?? '1 = 0'], '');
  return raw`((${joined(parts, ') or (')}))`;
}
