import { postgres } from '../../database/dialects/postgres.js';
import { matchType } from './catalog.js';
import type { Catalog, IndexRow, KeyRow, TypePatterns } from './catalog.js';

const TYPES: TypePatterns = [
  [/\[\]$/, undefined],
  [/^boolean$/, 'boolean'],
  [/^(smallint|integer|bigint)$/, 'integer'],
  [/^(real|double precision)$/, 'float'],
  [/^numeric\b/, 'decimal'],
  [/^timestamp\b/, 'datetime'],
  [/^date$/, 'date'],
  [/^(character|enum|time|inet|cidr|macaddr8?|bit|money|name|ltree)\b/, 'string'],
  [/^(text|citext|xml)$/, 'text'],
  [/^bytea$/, 'binary'],
  [/^jsonb?$/, 'json'],
  [/^uuid$/, 'uuid'],
];

// Without a schema, the tables that an unqualified name reaches. Partitions are read through their parent.
const TABLES = `with tables as (
  select t.oid, t.relname, t.relkind
  from pg_class t
  join pg_namespace n on n.oid = t.relnamespace
  cross join (select ?::text as schema, ?::text as name) wanted
  where t.relkind in ('r', 'p', 'f', 'v', 'm')
    and coalesce(t.relname = wanted.name, not t.relispartition)
    and coalesce(n.nspname = wanted.schema, n.nspname = any(current_schemas(false)) and pg_table_is_visible(t.oid))
)`;

export const postgresCatalog: Catalog = {
  dialect: postgres,
  ignoresCase: false,
  looselyTyped: false,

  async columns(ask, filter) {
    const sql = `${TABLES}
      select t.relname, t.relkind in ('v', 'm'), a.attname, format_type(a.atttypid, a.atttypmod),
        case y.typtype when 'e' then 'enum' when 'd' then format_type(y.typbasetype, null) end,
        not a.attnotnull, a.atthasdef or a.attidentity <> '', a.attgenerated <> ''
      from tables t
      join pg_attribute a on a.attrelid = t.oid and a.attnum > 0 and not a.attisdropped
      join pg_type y on y.oid = a.atttypid
      order by t.relname, a.attnum`;
    const rows = (await ask(sql, filter)) as [
      string,
      boolean,
      string,
      string,
      string | null,
      boolean,
      boolean,
      boolean,
    ][];
    return rows.map(([table, isView, name, sqlType, baseType, nullable, hasDefault, generated]) => ({
      table,
      isView,
      name,
      sqlType,
      type: matchType(TYPES, baseType ?? sqlType),
      nullable,
      hasDefault,
      generated,
    }));
  },

  async indexes(ask, filter) {
    const sql = `${TABLES}
      select t.relname, c.relname, a.attname, i.indisprimary, i.indisunique, i.indpred is not null
      from tables t
      join pg_index i on i.indrelid = t.oid and i.indisvalid
      join pg_class c on c.oid = i.indexrelid
      join unnest(i.indkey) with ordinality k(attnum, position) on k.position <= i.indnkeyatts
      left join pg_attribute a on a.attrelid = t.oid and a.attnum = k.attnum
      order by t.relname, c.relname, k.position`;
    return (await ask(sql, filter)) as IndexRow[];
  },

  async foreignKeys(ask, filter) {
    const sql = `${TABLES}
      select t.relname, f.conname, a.attname,
        case when pg_table_is_visible(p.oid) then p.relname::text else n.nspname || '.' || p.relname end, b.attname
      from tables t
      join pg_constraint f on f.conrelid = t.oid and f.contype = 'f' and f.conparentid = 0
      join pg_class p on p.oid = f.confrelid
      join pg_namespace n on n.oid = p.relnamespace
      cross join unnest(f.conkey, f.confkey) with ordinality k(own, other, position)
      join pg_attribute a on a.attrelid = t.oid and a.attnum = k.own
      join pg_attribute b on b.attrelid = p.oid and b.attnum = k.other
      order by t.relname, f.conname, k.position`;
    return (await ask(sql, filter)) as KeyRow[];
  },
};
