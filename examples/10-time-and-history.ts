// Which pastes have not expired, whatever their time zone? Which clients are prospects now? Who changed a column?
import { AsyncLocalStorage } from 'node:async_hooks';
import { column, gt, hasMany, hasOne } from 'kinrecord';
import type { HasMany, HasOne } from 'kinrecord';
import { Base, foreignKey, withTables } from './support.js';
import type { Tables } from './support.js';

class Paste extends Base {
  @column('string') declare title: string;
  @column('datetime') declare expiresAt: Date | null;

  static unexpired(now = new Date()) {
    return this.where({ expiresAt: gt(now) }).or(this.where({ expiresAt: null }));
  }
}

class Client extends Base {
  @column('string') declare name: string;
  @column('integer', { default: 0 }) declare creditLimit: number;

  @hasMany(() => StateChange) declare stateChanges: HasMany<typeof StateChange>;
  @hasOne(() => StateChange, { scope: (changes) => changes.order({ id: 'desc' }) })
  declare latestChange: HasOne<typeof StateChange>;
}

class StateChange extends Base {
  @column('string') declare state: string;
  @column('integer') declare clientId: number;
}

async function showUnexpiredPastes() {
  // Each of these says noon, somewhere. A time without a zone is in UTC.
  const noons = { Tokyo: '2030-06-01T12:00+09:00', UTC: '2030-06-01 12:00', Lima: '2030-06-01T12:00-05:00' };
  for (const [title, expiresAt] of Object.entries({ ...noons, Never: '' }))
    await Paste.create(Paste.permit({ title, expiresAt }, ['title', 'expiresAt']));

  console.log(
    'Unexpired at 11:30 UTC:',
    await Paste.unexpired(new Date('2030-06-01T11:30Z')).order('id').pluck('title'),
  );
  console.log(
    'Unexpired at 12:30 UTC:',
    await Paste.unexpired(new Date('2030-06-01T12:30Z')).order('id').pluck('title'),
  );
}

async function showProspects() {
  const histories = { Acme: ['prospect', 'customer'], Globex: ['lead', 'prospect'], Initech: ['lead'] };
  for (const [name, states] of Object.entries(histories))
    await Client.create({ name, stateChanges: states.map((state) => StateChange.new({ state })) });

  // On an ordered hasOne, whereHas tests only the row that the association gives.
  const prospects = Client.whereHas('latestChange', (change) => change.where({ state: 'prospect' }));
  const ever = Client.whereHas('stateChanges', (changes) => changes.where({ state: 'prospect' }));
  console.log('Prospects now:', await prospects.pluck('name'));
  console.log('Prospects ever:', await ever.order('name').pluck('name'));
}

async function showWhoChangedTheLimit() {
  // Observers run in the async context of whoever saved.
  const actor = new AsyncLocalStorage<string>();
  const stop = Client.observe({
    afterUpdate({ name, savedChanges: { creditLimit } }) {
      if (creditLimit) console.log(`${actor.getStore()} changed the limit of ${name}:`, creditLimit);
    },
  });

  const client = await Client.create({ name: 'Hooli' });
  await actor.run('The nightly import', () => client.update({ creditLimit: 500 }));
  await actor.run('Ann', () => client.update({ name: 'Hooli XYZ' }));
  stop();
}

const tables: Tables = {
  pastes(table) {
    table.increments();
    table.string('title');
    table.datetime('expires_at', { precision: 3 });
  },
  clients(table) {
    table.increments();
    table.string('name');
    table.integer('credit_limit');
  },
  state_changes(table) {
    table.increments();
    table.string('state');
    foreignKey(table, 'client_id', 'clients');
  },
};

await withTables(tables, async () => {
  await showUnexpiredPastes();
  await showProspects();
  await showWhoChangedTheLimit();
});
