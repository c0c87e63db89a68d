// How do I update or remove a client's personal document in the same call that updates the client?
import { belongsTo, column, hasOne, validates } from 'kinrecord';
import type { BelongsTo, HasOne } from 'kinrecord';
import { Base, foreignKey, withTables } from './support.js';
import type { Tables } from './support.js';

class Client extends Base {
  @column('string') declare name: string;

  @hasOne(() => PersonalDocument, { nestedAttributes: { allowDestroy: true, updateOnly: true } })
  declare personalDocument: HasOne<typeof PersonalDocument>;
}

class PersonalDocument extends Base {
  @column('string') @validates({ presence: true }) declare number: string;
  @column('integer') declare clientId: number;

  @belongsTo(() => Client) declare client: BelongsTo<typeof Client>;
}

async function stored() {
  return { clients: await Client.pluck('name'), documents: await PersonalDocument.pluck('id', 'number') };
}

const tables: Tables = {
  clients(table) {
    table.increments();
    table.string('name');
  },
  personal_documents(table) {
    table.increments();
    table.string('number');
    foreignKey(table, 'client_id', 'clients');
  },
};

await withTables(tables, async () => {
  const client = await Client.create({ name: 'Ana', personalDocumentAttributes: { number: 'X-100' } });
  console.log('Created:', await stored());

  // With updateOnly, an entry without an id updates the document that is there.
  await client.update({ name: 'Ana Lima', personalDocumentAttributes: { number: 'X-200' } });
  console.log('Updated:', await stored());

  await client.tryUpdate({ name: 'Nobody', personalDocumentAttributes: { number: '' } });
  console.log('Refused:', client.errors.fullMessages, await stored());

  await client.update({ name: 'Ana Souza', personalDocumentAttributes: { _destroy: true } });
  console.log('Removed:', await stored());
});
