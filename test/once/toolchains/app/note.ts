import { column, polymorphic } from 'kinrecord';
import type { BelongsTo } from 'kinrecord';
import { Author } from './author.js';
import { Base } from './base.js';
import { Book } from './book.js';

export class Note extends Base {
  static modelName = 'Note';

  @column('integer') declare subjectId: number;
  @column('string') declare subjectType: string;

  @polymorphic(() => [Author, Book]) declare subject: BelongsTo<typeof Author | typeof Book>;
}
