// Under `declaration`, the compiler has to write each of these types out, through the package's entry point alone.
import { column, gt, hasMany, preload, recursive, sql, validates } from 'kinrecord';
import { User } from './people.js';
import { Location, Task } from './work.js';

export const relation = Task.completed().preload('owner').withCount('assignee');
export const grouped = Task.group('ownerId', 'done');
export const users = await User.preload({ tasks: ['assignee', { subject: 'tasks' }], teams: (q) => q.limit(3) });
export const user = await preload(await User.find(1), 'tasks');
export const tree = await Location.preload({ locations: recursive({ preload: 'manager' }) }).find(1);
export const ancestors = await tree.group.recursive({ preload: 'manager' });
export const { tasks, team, changes, errors, extras } = user;
export const { group, locations } = tree;
export const parent = await (await Task.preload('owner').find(1)).owner;
export const { owner } = await Task.preload({ owner: 'tasks' }).find(1);
export const { details } = errors;
export const attributes = User.permit({}, ['name']);
export const nested = attributes.ownedAttributes;
export const totals = [await grouped.count(), await User.sum('balance'), await User.ids(), await User.pluck('id')];
export const pieces = { operator: gt(1), raw: sql`1`, everyLevel: recursive(), batches: User.findEach() };
export const decorators = [column('string'), validates({ presence: true }), hasMany(() => Task)];
export const serialized = user.serialize();
