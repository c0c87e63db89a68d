import { Model, column } from 'kinrecord';

export class Base extends Model {
  static abstract = true;

  @column('integer') declare id: number;
  @column('datetime') declare createdAt: Date;
}
