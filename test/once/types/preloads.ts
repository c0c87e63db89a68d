import { preload, recursive } from 'kinrecord';
import type { Loaded, Preload } from 'kinrecord';
import { expectType } from './expect.js';
import { Admin, User } from './people.js';
import { Location, Photo, Post, Task } from './work.js';

const users = await User.preload({ tasks: ['assignee', 'subject'], teams: (q) => q.order({ name: 'asc' }).limit(3) });
expectType<string | undefined>()(users[0]!.tasks.loaded[0]!.assignee.loaded?.name);
expectType<Post | Photo | null>()(users[0]!.tasks.loaded[0]!.subject.loaded);
expectType<string>()(users[0]!.teams.loaded[0]!.name);

const full = await User.preload({ tasks: ['owner', { assignee: 'tasks' }] })
  .named('Ann')
  .preload('skills', 'team')
  .find(1);
expectType<string>()(full.tasks.loaded[0]!.owner.loaded.name);
expectType<string | undefined>()(full.tasks.loaded[0]!.assignee.loaded?.tasks.loaded[0]!.title);
expectType<string | undefined>()(full.team.loaded?.name);

const top = await User.preload({ tasks: (q) => q.completed().limit(3).preload('owner') }).find(1);
expectType<string>()(top.tasks.loaded[0]!.owner.loaded.name);

const scoped = await Admin.senior().withTasks().find(1);
expectType<number>()(scoped.level + scoped.extras.teamsCount);
expectType<string | undefined>()(scoped.tasks.loaded[0]!.assignee.loaded?.name);

// Two preloads of one association add up.
const twice = await User.preload({ tasks: 'owner' }).preload({ tasks: 'assignee' }).find(1);
expectType<string>()(twice.tasks.loaded[0]!.owner.loaded.name);
expectType<string | undefined>()(twice.tasks.loaded[0]!.assignee.loaded?.name);

// A preloaded record is still a record.
await top.update({ name: 'Anna', tasks: [] });
expectType<string>()((await top.reload()).name);
expectType<string>()((await preload(top, { tasks: 'assignee' })).name);
await Task.create({ owner: top });

// Under a polymorphic association, a name needs to exist on only one of the models.
const subject = (await Task.preload({ subject: ['tasks', 'author'] }).find(1)).subject.loaded;
expectType<string | undefined>()(subject?.tasks.loaded[0]!.title);
if (subject instanceof Post) expectType<string>()(subject.author.loaded.name);

const leaf = await Location.preload({ group: recursive() }).find(1);
expectType<string | undefined>()(leaf.group.loaded?.group.loaded?.group.loaded?.name);
const root = await Location.preload({ locations: recursive({ maxDepth: 3, preload: { manager: 'teams' } }) }).find(1);
expectType<string>()(root.locations.loaded[0]!.locations.loaded[0]!.manager.loaded.teams.loaded[0]!.name);
expectType<Location[]>()(await leaf.group.recursive());
expectType<string>()((await root.locations.recursive({ preload: 'manager' }))[0]!.manager.loaded.name);

expectType<readonly Task[]>()((await preload(await User.all(), 'tasks'))[0]!.tasks.loaded);
expectType<User>()((await preload(await Task.find(1), 'owner')).owner.loaded);

declare const chosen: Preload<User>;
expectType<string>()((await User.preload(chosen).find(1)).name);

function assigneesOf(user: Loaded<User, { tasks: 'assignee' }>) {
  return user.tasks.loaded.map((task) => task.assignee.loaded?.name);
}
expectType<(string | undefined)[]>()(assigneesOf(users[0]!));
