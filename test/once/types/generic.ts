import { Model, belongsTo, column, hasMany, not } from 'kinrecord';
import type { Attributes, BelongsTo, Conditions, HasMany, Instance, ModelClass, Relation } from 'kinrecord';
import { expectType } from './expect.js';
import { Admin, User } from './people.js';
import { Task } from './work.js';

// Inferred members that lead through each other's class, and back to their own.
export class Folder extends Model {
  @column('integer') declare id: number;
  @column('string') declare name: string;
  @column('integer') declare parentId: number | null;
  @hasMany(() => Folder, { foreignKey: 'parentId', scope: (q) => q.filled() }) declare children: HasMany<typeof Folder>;
  @hasMany(() => Sheet) accessor sheets!: HasMany<typeof Sheet>;

  static filled() {
    return this.whereHas('sheets', (sheets) => sheets.signed());
  }

  get label() {
    return `${this.id} ${this.name}`;
  }

  signedSheets() {
    return this.sheets.signed().where({ folder: this });
  }

  rename(name: string) {
    return this.update({ name });
  }
}

export class Sheet extends Model {
  @column('integer') declare id: number;
  @column('datetime') declare signedAt: Date | null;
  @belongsTo(() => Folder) declare folder: BelongsTo<typeof Folder>;

  static signed() {
    return this.where({ signedAt: not(null) });
  }

  static filed() {
    return this.signed()
      .joins('folder')
      .merge(Folder.filled())
      .preload({ folder: (q) => q.filled() });
  }
}

const folder = await Folder.find(1);
expectType<Sheet[]>()(await folder.signedSheets());
expectType<Folder>()(await folder.rename('a'));
expectType<string>()((await folder.sheets.filed().find(1)).folder.loaded.label);
Folder.leftJoins('sheets').where({ sheets: { id: null } });

// The application's own helpers, for any model.
export function findOrNew<M extends typeof Model>(
  modelClass: M,
  id: number | null,
  attributes: Attributes<Instance<M>>,
) {
  return id === null ? modelClass.new(attributes) : modelClass.find(id);
}
expectType<Task>()(await findOrNew(Task, 1, { title: 'a' }));

export function search<M extends typeof Model>(modelClass: M, conditions: Conditions<Instance<M>>) {
  return modelClass.where(conditions).limit(10);
}
expectType<Task[]>()(await search(Task, { done: true }).completed());

export async function page<M extends ModelClass, R>(relation: Relation<M, R>, number: number) {
  return { total: await relation.count(), records: await relation.limit(20).offset(number * 20) };
}
const user = await User.find(1);
expectType<Task[]>()((await page(Task.completed(), 1)).records);
expectType<Task[]>()((await page(user.tasks, 1)).records);
expectType<User>()((await page(Task.preload('owner'), 1)).records[0]!.owner.loaded);

export const relations: Relation<typeof Task>[] = [user.tasks, Task.preload('owner'), Task.withCount('owner')];
export const records: Model[] = [user, folder];
export const users: User[] = await Admin.all();
for (const modelClass of [User, Task]) expectType<number>()(await modelClass.count());
