import {
  AssociationTypeMismatch,
  Model,
  SubclassNotFound,
  belongsTo,
  column,
  hasMany,
  hasManyThrough,
  model,
  polymorphic,
} from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { namesOf, useSchema } from './support/schema.js';

const context = useSchema({
  garages: { name: 'string' },
  vehicles: { name: 'string', type: 'string', garage_id: '-> garages', seats: 'integer' },
  wheels: { name: 'string', car_id: '-> vehicles' },
  tags: { name: 'string' },
  taggings: { tag_id: '-> tags', item_id: 'integer', item_type: 'string', hidden: 'boolean default false' },
});

class Named extends Model {
  static abstract = true;
  @column('integer') declare id;
  @column('string') declare name;
}

class Garage extends Named {
  @hasMany(() => Vehicle, { dependent: 'destroy', nestedAttributes: true }) declare vehicles;
  @hasMany(() => Car) declare cars;
  @hasMany(() => Tagging, { as: 'item', dependent: 'destroy' }) declare taggings;
  @hasManyThrough(() => Tag, { through: 'taggings' }) declare tags;
}

class Vehicle extends Named {
  @column('string') declare type;
  @column('integer') declare garageId;
  @belongsTo(() => Garage, { optional: true }) declare garage;
  @hasMany(() => Tagging, { as: 'item', dependent: 'destroy' }) declare taggings;
  @hasManyThrough(() => Tag, { through: 'taggings' }) declare tags;
}

@model()
class Car extends Vehicle {
  @column('integer') declare seats;
  @hasMany(() => Wheel, { dependent: 'destroy', nestedAttributes: true }) declare wheels;
}

@model()
class Bike extends Vehicle {}

class Wheel extends Named {
  @column('integer') declare carId;
}

class Tag extends Named {
  @hasMany(() => Tagging) declare taggings;
  @hasManyThrough(() => Garage, { through: 'taggings', source: 'item', sourceType: 'Garage' }) declare garages;
  @hasManyThrough(() => Vehicle, { through: 'taggings', source: 'item' }) declare vehicles;
}

class Tagging extends Model {
  @column('integer') declare id;
  @column('integer') declare tagId;
  @column('integer') declare itemId;
  @column('string') declare itemType;
  @column('boolean', { default: false }) declare hidden;
  @belongsTo(() => Tag) declare tag;
  @polymorphic(() => [Garage, Vehicle]) declare item;

  static defaultScope() {
    return this.where({ hidden: false });
  }
}

const types = () => context.column('taggings', 'item_type');

describe('a polymorphic join', () => {
  async function seed() {
    const [garage, car] = [await Garage.create({ id: 500 }), await Car.create({ id: 500 })];
    return { garage, car, tag: await Tag.create({ name: 't', garages: [garage], vehicles: [car] }) };
  }

  test("stores a subclass under its base class's name", async () => {
    await seed();
    expect(await types()).toEqual(['Garage', 'Vehicle']);
  });

  test.each([
    ['delete from the tag', ({ tag, garage }) => tag.garages.delete(garage)],
    ['setIds on the tag', ({ tag }) => tag.garages.setIds([])],
    ['clear on the item', ({ garage }) => garage.tags.clear()],
    ["the item's destroy", ({ garage }) => garage.destroy()],
  ])('keeps the row of another type with the same id in a %s', async (_, write) => {
    await write(await seed());
    expect(await types()).toEqual(['Vehicle']);
  });

  test('refuses a record of another type', async () => {
    const { tag, car } = await seed();
    await expect(tag.garages.push(car)).rejects.toThrow(AssociationTypeMismatch);
    expect(() => Tagging.new({ item: tag })).toThrow(AssociationTypeMismatch);
    const tagging = Tagging.new({ tag, itemId: tag.id, itemType: 'Tag' });
    expect([await tagging.trySave(), Object.keys(tagging.errors.details)]).toEqual([false, ['itemType']]);
  });

  test('with a stored type outside the list says so, and can be repaired or destroyed', async () => {
    const { car } = await seed();
    await Tagging.updateAll({ itemType: 'Boat' });
    const [first, second] = await Tagging.all();
    await expect(first.item.reload()).rejects.toThrow(SubclassNotFound);
    await expect(first.item.reload()).rejects.toThrow(/Boat.*Garage, Vehicle/);
    await first.update({ item: car });
    await second.destroy();
    expect(await types()).toEqual(['Vehicle']);
  });

  test('that its default scope hides links nothing, and is left as it is', async () => {
    const { tag, garage } = await seed();
    await Tagging.updateAll({ hidden: true });
    await garage.tags.setIds([tag.id]);
    expect(await context.count('taggings')).toBe(3);
    await garage.tags.clear();
    expect([await context.count('taggings'), await Tagging.count()]).toEqual([2, 0]);
  });
});

describe('subclasses', () => {
  const vehiclesAttributes = [
    { name: 'bike', type: 'Bike' },
    { name: 'car', type: 'Car', seats: 4, wheelsAttributes: [{ name: 'spare' }] },
    { name: 'plain' },
  ];

  test('are inserted together, each with its own columns and associations', async () => {
    expect(await context.writes(() => Garage.create({ vehiclesAttributes }))).toEqual([
      'insert garages',
      'insert vehicles',
      'insert wheels',
    ]);
    expect(await context.rows('vehicles', 'name', 'type', 'seats')).toEqual([
      { name: 'bike', type: 'Bike', seats: null },
      { name: 'car', type: 'Car', seats: 4 },
      { name: 'plain', type: null, seats: null },
    ]);
  });

  test('are destroyed with their own dependents and callbacks', async ({ onTestFinished }) => {
    const { id } = await Garage.create({ vehiclesAttributes });
    const log = [];
    onTestFinished(Bike.observe({ afterDestroy: ({ name }) => log.push(name) }));
    await (await Garage.find(id)).destroy();
    expect([Object.values(await context.snapshot()).flat(), log]).toEqual([[], ['bike']]);
  });

  test('have a collection that builds, takes and clears only their own', async () => {
    const garage = await Garage.create({ vehiclesAttributes });
    expect(await garage.cars.create({ name: 'second' })).toBeInstanceOf(Car);
    const bike = await Bike.first();
    await expect(garage.cars.push(bike)).rejects.toThrow(AssociationTypeMismatch);
    await expect(garage.cars.setIds([bike.id])).rejects.toThrow(/Car/);
    await garage.cars.clear();
    expect(namesOf(await garage.vehicles.reload())).toEqual(['bike', 'plain']);
  });
});
