import { Model, belongsTo, column, habtm, hasMany, hasManyThrough, hasOneThrough } from 'kinrecord';
import type { BelongsTo, HasMany, HasOne } from 'kinrecord';
import { dialect } from '../support/database.js';

/** Chinook's names are in PascalCase, but in snake case on PostgreSQL. */
export const named = (name: string) =>
  dialect === 'postgres' ? name.replace(/(?<=[a-z])(?=[A-Z])/g, '_').toLowerCase() : name;

const at = (name: string) => ({ name: named(name) });

export class Artist extends Model {
  static table = named('Artist');
  @column('integer', at('ArtistId')) declare id: number;
  @column('string', at('Name')) declare name: string | null;

  @hasMany(() => Album) declare albums: HasMany<typeof Album>;
  @hasManyThrough(() => Track, { through: 'albums' }) declare tracks: HasMany<typeof Track>;
  @hasManyThrough(() => InvoiceLine, { through: 'tracks' }) declare invoiceLines: HasMany<typeof InvoiceLine>;
  @hasManyThrough(() => Invoice, { through: 'invoiceLines' }) declare invoices: HasMany<typeof Invoice>;
  @hasManyThrough(() => Customer, { through: 'invoices', scope: (customers) => customers.distinct() })
  declare customers: HasMany<typeof Customer>;
}

export class Album extends Model {
  static table = named('Album');
  @column('integer', at('AlbumId')) declare id: number;
  @column('string', at('Title')) declare title: string;
  @column('integer', at('ArtistId')) declare artistId: number;

  @belongsTo(() => Artist) declare artist: BelongsTo<typeof Artist>;
  @hasMany(() => Track) declare tracks: HasMany<typeof Track>;
}

export class Track extends Model {
  static table = named('Track');
  @column('integer', at('TrackId')) declare id: number;
  @column('string', at('Name')) declare name: string;
  @column('integer', at('AlbumId')) declare albumId: number | null;
  @column('integer', at('Milliseconds')) declare milliseconds: number;
  @column('decimal', { ...at('UnitPrice'), scale: 2 }) declare unitPrice: string;

  @belongsTo(() => Album, { optional: true }) declare album: BelongsTo<typeof Album, null>;
  @hasOneThrough(() => Artist, { through: 'album' }) declare artist: HasOne<typeof Artist>;
  @hasMany(() => InvoiceLine) declare invoiceLines: HasMany<typeof InvoiceLine>;
}

export class Playlist extends Model {
  static table = named('Playlist');
  @column('integer', at('PlaylistId')) declare id: number;
  @column('string', at('Name')) declare name: string | null;

  @habtm(() => Track, {
    joinTable: named('PlaylistTrack'),
    foreignKey: named('PlaylistId'),
    associationForeignKey: named('TrackId'),
  })
  declare tracks: HasMany<typeof Track>;
  declare trackIds: number[];
}

export class Employee extends Model {
  static table = named('Employee');
  @column('integer', at('EmployeeId')) declare id: number;
  @column('string', at('LastName')) declare lastName: string;
  @column('integer', at('ReportsTo')) declare managerId: number | null;
  @column('datetime', at('BirthDate')) declare birthDate: Date | null;

  @belongsTo(() => Employee, { optional: true }) declare manager: BelongsTo<typeof Employee, null>;
  @hasMany(() => Employee, { foreignKey: 'managerId' }) declare reports: HasMany<typeof Employee>;
}

export class Customer extends Model {
  static table = named('Customer');
  @column('integer', at('CustomerId')) declare id: number;
  @column('string', at('LastName')) declare lastName: string;

  @hasMany(() => Invoice, { dependent: 'destroy' }) declare invoices: HasMany<typeof Invoice>;
}

export class Invoice extends Model {
  static table = named('Invoice');
  @column('integer', at('InvoiceId')) declare id: number;
  @column('integer', at('CustomerId')) declare customerId: number;
  @column('string', at('BillingCountry')) declare billingCountry: string | null;
  @column('decimal', { ...at('Total'), scale: 2 }) declare total: string;

  @belongsTo(() => Customer) declare customer: BelongsTo<typeof Customer>;
  @hasMany(() => InvoiceLine, { dependent: 'destroy' }) declare lines: HasMany<typeof InvoiceLine>;
}

export class InvoiceLine extends Model {
  static table = named('InvoiceLine');
  @column('integer', at('InvoiceLineId')) declare id: number;
  @column('integer', at('InvoiceId')) declare invoiceId: number;
  @column('integer', at('TrackId')) declare trackId: number;

  @belongsTo(() => Invoice) declare invoice: BelongsTo<typeof Invoice>;
  @belongsTo(() => Track) declare track: BelongsTo<typeof Track>;
}
