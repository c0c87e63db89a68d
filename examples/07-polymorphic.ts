// How do I keep one timeline of several kinds of record, and let both projects and departments build their positions?
import { beforeCreate, column, hasMany, polymorphic } from 'kinrecord';
import type { BelongsTo, HasMany } from 'kinrecord';
import { Base, counting, withTables } from './support.js';
import type { Tables } from './support.js';

class Project extends Base {
  @column('string') declare name: string;

  @hasMany(() => Position, { as: 'unit', dependent: 'destroy' }) declare positions: HasMany<typeof Position>;
  @hasMany(() => Activity, { as: 'subject', dependent: 'destroy' }) declare activities: HasMany<typeof Activity>;

  @beforeCreate()
  buildPositions() {
    for (const title of ['Lead', 'Engineer']) this.positions.build({ title });
  }
}

class Department extends Base {
  @column('string') declare name: string;

  @hasMany(() => Position, { as: 'unit', dependent: 'destroy' }) declare positions: HasMany<typeof Position>;
  @hasMany(() => Activity, { as: 'subject', dependent: 'destroy' }) declare activities: HasMany<typeof Activity>;

  @beforeCreate()
  buildPositions() {
    this.positions.build({ title: `Head of ${this.name}` });
  }
}

class Position extends Base {
  @column('string') declare title: string;
  @column('integer') declare unitId: number;
  @column('string') declare unitType: string;

  @polymorphic(() => [Project, Department]) declare unit: BelongsTo<typeof Project | typeof Department>;
}

class Activity extends Base {
  @column('string') declare verb: string;
  @column('integer') declare subjectId: number;
  @column('string') declare subjectType: string;

  @polymorphic(() => [Project, Department]) declare subject: BelongsTo<typeof Project | typeof Department>;
}

const tables: Tables = {
  projects(table) {
    table.increments();
    table.string('name');
  },
  departments(table) {
    table.increments();
    table.string('name');
  },
  positions(table) {
    table.increments();
    table.string('title');
    table.integer('unit_id');
    table.string('unit_type');
  },
  activities(table) {
    table.increments();
    table.string('verb');
    table.integer('subject_id');
    table.string('subject_type');
  },
};

await withTables(tables, async (db) => {
  const apollo = await Project.create({ name: 'Apollo' });
  const sales = await Department.create({ name: 'Sales' });
  console.log('Positions:', await Position.order('id').pluck('unitType', 'title'));

  await apollo.activities.create({ verb: 'started' });
  await Activity.create({ verb: 'moved', subject: sales });
  await apollo.activities.create({ verb: 'shipped' });

  // One statement for the activities, and one for each type among them.
  const [timeline, statements] = await counting(db, () => Activity.order({ id: 'desc' }).preload('subject'));
  console.log(
    'Timeline:',
    timeline.map(({ subject, verb }) => `${subject.loaded.name} ${verb}`),
  );
  console.log('Statements:', statements);

  // Apollo and Sales have the same id, so it is the type that keeps their rows apart.
  await apollo.destroy();
  console.log('Left after destroying Apollo:', await Position.pluck('title'), await Activity.pluck('verb'));
});
