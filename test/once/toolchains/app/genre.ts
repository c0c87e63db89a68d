import { column, habtm } from 'kinrecord';
import type { HasMany } from 'kinrecord';
import { Base } from './base.js';
import { Book } from './book.js';

export class Genre extends Base {
  static modelName = 'Genre';

  @column('string') declare name: string;

  @habtm(() => Book) declare books: HasMany<typeof Book>;
}
