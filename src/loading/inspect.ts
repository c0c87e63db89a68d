import type { Knex } from 'knex';
import { contextOf } from '../database/context.js';
import { execute } from '../database/execute.js';
import { knexIn } from '../database/knex-bridge.js';
import { withDefaults } from '../sql/query.js';
import type { Query } from '../sql/query.js';
import { projectRecords } from '../sql/records.js';
import { sourceOf } from '../sql/route.js';
import { buildSelect, createCompiler } from '../sql/select.js';
import { compileRecords } from '../sql/templates.js';
import { prepare, queryEngine } from './queries.js';

export function toSql(query: Query): { sql: string; bindings: readonly unknown[] } {
  const engine = queryEngine(query);
  const { sql, bindings } = compileRecords(engine, sourceOf(query)).statement;
  return { sql, bindings };
}

export function toKnex(query: Query): Knex.QueryBuilder {
  const engine = queryEngine(query);
  const compiler = createCompiler(engine);
  const source = sourceOf(query);
  const builder = buildSelect(compiler, source, projectRecords(compiler, withDefaults(source.query)).project, true);
  const frame = contextOf(engine)?.frame;
  return frame ? builder.transacting(knexIn(frame) as Knex.Transaction) : builder;
}

export async function explain(query: Query): Promise<string> {
  const [engine, source] = await prepare(query);
  const { statement } = compileRecords(engine, source);
  const { fields, rows } = await execute(engine, { ...statement, sql: `${engine.dialect.explain} ${statement.sql}` });
  const lines = [fields.map(({ name }) => name), ...rows.map((row) => row.map(String))];
  const widths = fields.map((_, index) => Math.max(...lines.map((line) => line[index]!.length)));
  return lines
    .map((line) =>
      line
        .map((cell, index) => cell.padEnd(widths[index]!))
        .join(' | ')
        .trimEnd(),
    )
    .join('\n');
}
