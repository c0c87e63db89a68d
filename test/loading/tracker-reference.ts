// What each of the tracker's associations means, over plain rows. Rows are given in id order.

export const best = (rows) => rows.toSorted((a, b) => b.score - a.score || a.id - b.id);

const unique = (rows) => [...new Set(rows)];
const same = (a, b) => a !== null && a === b;
const where = (rows, column, value) => rows.filter((row) => same(row[column], value));
const isBug = (task) => task.type === 'Bug' || task.type === 'Crash';

export function reference(data) {
  const { users, notes } = data;
  const tasks = data.tasks.filter((task) => task.hidden !== true);
  const projects = data.projects.filter((project) => project.score !== 1);

  const manager = (user) => where(users, 'id', user.manager_id);
  const reports = (user) => where(users, 'manager_id', user.id);
  const owned = (user) => where(tasks, 'owner_id', user.id);
  const involved = (user) => tasks.filter((task) => task.owner_id === user.id || task.assignee_id === user.id);
  const badged = (rows, { region, badge }) => where(where(rows, 'region', region), 'badge', badge);
  const coded = (user) => where(tasks, 'code', user.code);
  const stretching = (user) => owned(user).filter((task) => task.score > user.score);
  const project = (task) => where(projects, 'id', task.project_id);
  const tasksIn = ({ id }) => where(tasks, 'project_id', id);
  const notesOn = (type) => (row) => where(where(notes, 'subject_type', type), 'subject_id', row.id);
  const subject = (note) => where({ Task: tasks, Project: projects }[note.subject_type] ?? [], 'id', note.subject_id);
  const written = (user) => where(notes, 'author_id', user.id);
  const starred = (user) => where(data.projects_users, 'user_id', user.id).flatMap(project);
  const top = (rows, count) => best(rows).slice(0, count);

  return {
    rows: { User: users, Task: tasks, Project: projects, Note: notes },
    User: {
      manager,
      reports,
      peers: (user) => manager(user).flatMap(reports),
      director: (user) => manager(user).flatMap(manager),
      owned,
      bugs: (user) => owned(user).filter(isBug),
      extremes: (user) => owned(user).filter(({ score }) => score === 0 || score === 3),
      topOwned: (user) => top(owned(user), 2),
      lesserOwned: (user) => best(owned(user)).slice(1),
      everOwned: (user) => where(data.tasks, 'owner_id', user.id),
      filed: (user) => owned(user).filter((task) => project(task).length > 0),
      discussed: (user) => owned(user).filter((task) => notesOn('Task')(task).length > 0),
      stretching,
      firstOwned: (user) => owned(user).slice(0, 1),
      bestOwned: (user) => top(owned(user), 1),
      runnerUp: (user) => best(owned(user)).slice(1, 2),
      tasks: involved,
      seriousBugs: (user) => involved(user).filter((task) => isBug(task) && task.score > 0),
      topTasks: (user) => top(involved(user), 2),
      bestTask: (user) => top(involved(user), 1),
      badged: (user) => badged(tasks, user),
      bestBadged: (user) => top(badged(tasks, user), 1),
      regional: (user) =>
        where(tasks, 'region', user.region).filter(
          (task) => same(task.badge, user.badge) || same(task.owner_id, user.badge),
        ),
      coded,
      topCoded: (user) => top(coded(user), 2),
      ownedProjects: (user) => owned(user).flatMap(project),
      projects: (user) => involved(user).flatMap(project),
      distinctProjects: (user) => unique(involved(user).flatMap(project)),
      topProjects: (user) => top(unique(involved(user).flatMap(project)), 2),
      topTaskProjects: (user) => top(involved(user), 2).flatMap(project),
      keyProjects: (user) => owned(user).flatMap((task) => (task.score > 1 ? project(task) : [])),
      badgedProjects: (user) => badged(tasks, user).flatMap(project),
      stretchingProjects: (user) => stretching(user).flatMap(project),
      bestOwnedProject: (user) => top(owned(user), 1).flatMap(project),
      bestProject: (user) => top(owned(user).flatMap(project), 1),
      teamTasks: (user) => reports(user).flatMap(involved),
      teamBugs: (user) => reports(user).flatMap(owned).filter(isBug),
      teamTopOwned: (user) => reports(user).flatMap((report) => top(owned(report), 2)),
      teamBestTasks: (user) => reports(user).flatMap((report) => top(involved(report), 1)),
      teamTopTasks: (user) => reports(user).flatMap((report) => top(involved(report), 2)),
      teamTopCoded: (user) => reports(user).flatMap((report) => top(coded(report), 2)),
      topProjectNotes: (user) =>
        top(involved(user), 2)
          .flatMap(project)
          .flatMap((row) => top(notesOn('Project')(row), 2)),
      colleagues: (user) => unique(involved(user).flatMap((task) => where(users, 'id', task.owner_id))),
      projectNotes: (user) => owned(user).flatMap(project).flatMap(notesOn('Project')),
      notes: written,
      notedTasks: (user) => where(written(user), 'subject_type', 'Task').flatMap(subject),
      starred,
      topStarred: (user) => top(starred(user), 1),
      starredTasks: (user) => starred(user).flatMap(tasksIn),
    },
    Project: {
      tasks: tasksIn,
      notes: notesOn('Project'),
      bestNote: (row) => top(notesOn('Project')(row), 1),
      fans: ({ id }) =>
        where(data.projects_users, 'project_id', id).flatMap((link) => where(users, 'id', link.user_id)),
    },
    Task: {
      owner: (task) => where(users, 'id', task.owner_id),
      assignee: (task) => where(users, 'id', task.assignee_id).filter(({ score }) => score > 1),
      holder: (task) => badged(users, task),
      project,
      notes: notesOn('Task'),
    },
    Note: { author: (note) => where(users, 'id', note.author_id), subject },
  };
}
