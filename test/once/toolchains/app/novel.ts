import { column, model } from 'kinrecord';
import { Book } from './book.js';

@model()
export class Novel extends Book {
  static modelName = 'Novel';

  @column('string') declare hero: string | null;
}
