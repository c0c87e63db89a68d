import { Model, column } from 'kinrecord';
import { createTables } from '../support/tables.js';

/** One column of each built-in type. */
export class Sample extends Model {
  @column('integer') declare id: number;
  @column('string') declare title: string | null;
  @column('text') declare body: string | null;
  @column('integer') declare quantity: number | null;
  @column('bigint') declare big: bigint | null;
  @column('float') declare ratio: number | null;
  @column('decimal', { scale: 2 }) declare price: string | null;
  @column('boolean') declare active: boolean | null;
  @column('date') declare day: string | null;
  @column('datetime') declare at: Date | null;
  @column('json') declare data: unknown;
  @column('binary') declare bytes: Buffer | null;
  @column('uuid') declare token: string | null;
  @column('uuid', { binary: true }) declare packed: string | null;
}

export function createSamples(db) {
  return createTables(db, {
    samples: {
      title: 'string',
      body: 'text',
      quantity: 'bigint',
      big: 'bigint',
      ratio: 'float',
      price: 'decimal',
      active: 'boolean',
      day: 'date',
      at: 'datetime',
      data: 'json',
      bytes: 'binary',
      token: 'uuid',
      packed: 'binary',
    },
  });
}
