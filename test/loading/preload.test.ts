import { InvalidQuery, NotLoaded, SubclassNotFound, UnknownAttribute, preload } from 'kinrecord';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { fill, ids, measure, sorted } from './rows.js';
import { Bug, Crash, Note, Project, Task, User, createTracker } from './tracker.js';

const context = useDatabase();
const measured = (work) => measure(context.db, work);
const kindOf = (record) => record && `${record.constructor.name} ${record.id}`;

beforeAll(async () => {
  await createTracker(context.db);
  const note = (id, subject_type, subject_id) => ({ id, subject_type, subject_id, author_id: 1 });
  await fill(context.db, {
    users: [1, 2].map((id) => ({ id, manager_id: id - 1 || null })),
    projects: [{ id: 1 }, { id: 2 }],
    tasks: [null, 'Bug', 'Crash'].map((type, index) => ({
      id: index + 1,
      type,
      owner_id: index < 2 ? 1 : 2,
      project_id: 1,
    })),
    notes: [note(1, 'Task', 1), note(2, 'Project', 1), note(3, 'Task', 3), note(4, null, null), note(5, 'Project', 2)],
    projects_users: [{ project_id: 1, user_id: 2 }],
  });
});

test('each association takes one statement, at any depth', async () => {
  const { result: user, statements } = await measured(() =>
    User.preload({ reports: { starred: { tasks: ['notes', { owner: 'projectNotes' }] } } }).find(1),
  );
  const tasks = user.reports.loaded[0].starred.loaded[0].tasks.loaded.toSorted((a, b) => a.id - b.id);
  expect(
    tasks.map((task) => [kindOf(task), ids(task.notes.loaded), ids(task.owner.loaded.projectNotes.loaded)]),
  ).toEqual([
    ['Task 1', [1], [2, 2]],
    ['Bug 2', [], [2, 2]],
    ['Crash 3', [3], [2]],
  ]);
  expect(statements).toBe(7);
});

test('preloads of one name are merged, and what is loaded is not fetched again', async () => {
  const { result: users, statements } = await measured(() =>
    User.preload('owned', { owned: 'project' }).preload({ owned: 'owner' }),
  );
  expect(statements).toBe(3);
  expect((await measured(() => preload(users, { owned: ['project', 'notes'] }))).statements).toBe(1);
  expect((await measured(() => Promise.all(users.map((user) => user.owned)))).statements).toBe(0);
});

test('no owners take no statement', async () => {
  expect((await measured(() => User.where({ id: 99 }).preload('owned'))).statements).toBe(1);
  expect(await measured(() => preload([], 'owned'))).toMatchObject({ result: [], statements: 0 });
});

test('children of one parent share its object, and owners never share a list', async () => {
  const tasks = await Task.order('id').preload('project');
  expect(tasks[0].project.loaded).toBe(tasks[2].project.loaded);
  const [one, copy] = await preload([await User.find(1), await User.find(1)], 'owned');
  one.owned.build({});
  expect([one.owned.loaded.length, copy.owned.loaded.length]).toEqual([3, 2]);
});

test('a through association gives its join records, and leaves its through unloaded', async () => {
  const user = await User.preload('notedTasks').find(1);
  expect(sorted(user.notedTasks.loaded.map((task) => user.notedTasks.joinRecord(task).id))).toEqual([1, 3]);
  expect(() => user.notes.loaded).toThrow(NotLoaded);
});

test("a join record is the object in the owner's own collection, once that is loaded", async () => {
  const user = await User.preload('notedTasks', 'notes').find(1);
  for (const task of user.notedTasks.loaded) expect(user.notes.loaded).toContain(user.notedTasks.joinRecord(task));
  expect(user.notedTasks.loaded).toHaveLength(2);
});

test('an unknown name is refused at once, at any depth', () => {
  expect(() => User.preload({ owned: 'projet' })).toThrow(/Task has no association 'projet'.*project/);
  expect(() => Note.preload({ subject: 'nothing' })).toThrow(UnknownAttribute);
});

test('a subclass narrows the owners, and keeps its own class', async () => {
  expect((await Bug.order('id').preload('owner')).map((bug) => [kindOf(bug), bug.owner.loaded.id])).toEqual([
    ['Bug 2', 1],
    ['Crash 3', 2],
  ]);
  expect(await Crash.whereHas('notes').ids()).toEqual([3]);
});

describe('a polymorphic parent', () => {
  test('takes one statement for each type', async () => {
    const { result, statements } = await measured(() => Note.order('id').preload('subject'));
    expect(result.map((note) => kindOf(note.subject.loaded))).toEqual([
      'Task 1',
      'Project 1',
      'Crash 3',
      null,
      'Project 2',
    ]);
    expect(statements).toBe(3);
  });

  test('nests preloads on whichever types have them', async () => {
    const [onTask, onProject] = await Note.order('id').preload({ subject: ['owner', 'fans', 'notes'] });
    const [task, project] = [onTask.subject.loaded, onProject.subject.loaded];
    expect([task.owner.loaded.id, ids(task.notes.loaded)]).toEqual([1, [1]]);
    expect([ids(project.fans.loaded), ids(project.notes.loaded)]).toEqual([[2], [2]]);
  });

  test('is filtered for each type', async () => {
    const notes = await Note.order('id').preload({ subject: (subjects) => subjects.where({ id: [2, 3] }) });
    expect(notes.map((note) => kindOf(note.subject.loaded))).toEqual([null, null, 'Crash 3', null, 'Project 2']);
  });

  test('cannot be joined', () => {
    expect(() => Note.joins('subject')).toThrow(InvalidQuery);
  });

  test('of an unknown type is an error', async () => {
    await expect(preload(Note.new({ subjectType: 'Gone', subjectId: 1 }), 'subject')).rejects.toThrow(SubclassNotFound);
  });

  test('keeps its type condition under a nested through', async () => {
    const project = await Project.preload({ fans: { manager: 'notedTasks' } }).find(1);
    expect(sorted(ids(project.fans.loaded[0].manager.loaded.notedTasks.loaded))).toEqual([1, 3]);
  });
});
