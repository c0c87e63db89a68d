import { beforeValidation, belongsTo, column, habtm, hasMany } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { Author } from './author.js';
import { Base } from './base.js';
import { Genre } from './genre.js';
import { Note } from './note.js';

export class Book extends Base {
  static modelName = 'Book';

  @column('string') declare type: string | null;
  @column('string') declare title: string;
  @column('boolean', { default: false }) declare published: boolean;
  @column('integer') declare authorId: number;

  @belongsTo(() => Author) declare author: BelongsTo<typeof Author>;
  @hasMany(() => Note, { as: 'subject', dependent: 'destroy' }) declare notes: HasMany<typeof Note>;
  @habtm(() => Genre) declare genres: HasMany<typeof Genre>;
  declare genreIds: number[];

  static drafts() {
    return this.where({ published: false });
  }

  @beforeValidation()
  trimTitle() {
    this.title = this.title.trim();
  }
}
