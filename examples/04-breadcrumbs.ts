// How do I show breadcrumbs for a whole page of locations in two statements, however deep they are?
import { belongsTo, column, hasMany, recursive } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { Base, counting, foreignKey, withTables } from './support.js';
import type { Tables } from './support.js';

class Location extends Base {
  @column('string') declare name: string;
  @column('integer') declare groupId: number | null;

  @belongsTo(() => Location, { optional: true }) declare group: BelongsTo<typeof Location, null>;
  @hasMany(() => Location, { foreignKey: 'groupId', scope: (all) => all.order('name'), dependent: 'destroy' })
  declare locations: HasMany<typeof Location>;
}

const tables: Tables = {
  locations(table) {
    table.increments();
    table.string('name');
    foreignKey(table, 'group_id', 'locations');
  },
};

await withTables(tables, async (db) => {
  const europe = await Location.create({ name: 'Europe' });
  const portugal = await europe.locations.create({ name: 'Portugal' });
  const lisbon = await portugal.locations.create({ name: 'Lisbon' });
  await lisbon.locations.create({ name: 'Alfama' });
  await portugal.locations.create({ name: 'Porto' });

  const [breadcrumbs, statements] = await counting(db, async () => {
    const page = await Location.order({ id: 'desc' }).limit(3).preload({ group: recursive() });
    return page.map((location) => {
      const names = [location.name];
      for (let group = location.group.loaded; group; group = group.group.loaded) names.unshift(group.name);
      return names.join(' > ');
    });
  });
  console.log('Breadcrumbs:', breadcrumbs);
  console.log('Statements:', statements);

  const descendants = await portugal.locations.recursive();
  console.log(
    'Within Portugal:',
    descendants.map(({ name }) => name),
  );

  await europe.destroy();
  console.log('Left after destroying Europe:', await Location.count());
});
