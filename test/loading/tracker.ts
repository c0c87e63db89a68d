import {
  Model,
  belongsTo,
  column,
  gt,
  habtm,
  hasMany,
  hasManyThrough,
  hasOne,
  hasOneThrough,
  model,
  polymorphic,
} from 'kinrecord';
import { createTables } from '../support/tables.js';

// A task tracker with one association of every shape.

const either = { anyOf: ['ownerId', 'assigneeId'] };
const composite = { foreignKey: ['region', 'badge'], primaryKey: ['region', 'badge'] };
const byCode = { foreignKey: 'code', primaryKey: 'code' };
const best = (rows) => rows.order({ score: 'desc' });

class Scored extends Model {
  static abstract = true;
  @column('integer') declare id: number;
  @column('integer') declare score: number;
}

export class User extends Scored {
  @column('integer') declare managerId;
  @column('integer') declare region;
  @column('integer') declare badge;
  @column('string') declare code;

  @belongsTo(() => User, { optional: true }) declare manager;
  @hasMany(() => User, { foreignKey: 'managerId' }) declare reports;
  @hasManyThrough(() => User, { through: 'manager', source: 'reports' }) declare peers;
  @hasOneThrough(() => User, { through: 'manager', source: 'manager' }) declare director;

  @hasMany(() => Task, { foreignKey: 'ownerId' }) declare owned;
  @hasMany(() => Bug, { foreignKey: 'ownerId' }) declare bugs;
  @hasMany(() => Task, { foreignKey: 'ownerId', scope: (q) => q.where({ score: 0 }).or(Task.where({ score: 3 })) })
  declare extremes;
  @hasMany(() => Task, { foreignKey: 'ownerId', scope: (q) => best(q).limit(2) }) declare topOwned;
  @hasMany(() => Task, { foreignKey: 'ownerId', scope: (q) => best(q).offset(1) }) declare lesserOwned;
  @hasMany(() => Task, { foreignKey: 'ownerId', scope: (q) => q.unscoped() }) declare everOwned;
  @hasMany(() => Task, { foreignKey: 'ownerId', scope: (q) => q.joins('project') }) declare filed;
  @hasMany(() => Task, { foreignKey: 'ownerId', scope: (q) => q.whereHas('notes') }) declare discussed;
  @hasMany(() => Task, { foreignKey: 'ownerId', scope: (q, user) => q.where({ score: gt(user.score) }) })
  declare stretching;
  @hasOne(() => Task, { foreignKey: 'ownerId' }) declare firstOwned;
  @hasOne(() => Task, { foreignKey: 'ownerId', scope: best }) declare bestOwned;
  @hasOne(() => Task, { foreignKey: 'ownerId', scope: (q) => best(q).offset(1) }) declare runnerUp;

  @hasMany(() => Task, { foreignKey: either }) declare tasks;
  @hasMany(() => Bug, { foreignKey: either, scope: (q) => q.where({ score: gt(0) }) }) declare seriousBugs;
  @hasMany(() => Task, { foreignKey: either, scope: (q) => best(q).limit(2) }) declare topTasks;
  @hasOne(() => Task, { foreignKey: either, scope: best }) declare bestTask;

  @hasMany(() => Task, composite) declare badged;
  @hasOne(() => Task, { ...composite, scope: best }) declare bestBadged;
  @hasMany(() => Task, {
    foreignKey: { anyOf: [composite.foreignKey, ['region', 'ownerId']] },
    primaryKey: composite.primaryKey,
  })
  declare regional;
  @hasMany(() => Task, byCode) declare coded;
  @hasMany(() => Task, { ...byCode, scope: (q) => best(q).limit(2) }) declare topCoded;

  @hasManyThrough(() => Project, { through: 'owned', source: 'project' }) declare ownedProjects;
  @hasManyThrough(() => Project, { through: 'tasks', source: 'project' }) declare projects;
  @hasManyThrough(() => Project, { through: 'tasks', source: 'project', scope: (q) => q.distinct() })
  declare distinctProjects;
  @hasManyThrough(() => Project, { through: 'tasks', source: 'project', scope: (q) => best(q).distinct().limit(2) })
  declare topProjects;
  @hasManyThrough(() => Project, { through: 'topTasks', source: 'project' }) declare topTaskProjects;
  @hasManyThrough(() => Project, {
    through: 'owned',
    source: 'project',
    scope: (q) => q.where({ owned: { score: gt(1) } }),
  })
  declare keyProjects;
  @hasManyThrough(() => Project, { through: 'badged', source: 'project' }) declare badgedProjects;
  @hasManyThrough(() => Project, { through: 'stretching', source: 'project' }) declare stretchingProjects;
  @hasOneThrough(() => Project, { through: 'bestOwned', source: 'project' }) declare bestOwnedProject;
  @hasOneThrough(() => Project, { through: 'owned', source: 'project', scope: best }) declare bestProject;
  @hasManyThrough(() => Task, { through: 'reports', source: 'tasks' }) declare teamTasks;
  @hasManyThrough(() => Bug, { through: 'reports', source: 'owned' }) declare teamBugs;
  @hasManyThrough(() => Task, { through: 'reports', source: 'topOwned' }) declare teamTopOwned;
  @hasManyThrough(() => Task, { through: 'reports', source: 'bestTask' }) declare teamBestTasks;
  @hasManyThrough(() => Task, { through: 'reports', source: 'topTasks' }) declare teamTopTasks;
  @hasManyThrough(() => Task, { through: 'reports', source: 'topCoded' }) declare teamTopCoded;
  @hasManyThrough(() => Note, { through: 'topTaskProjects', source: 'topNotes' }) declare topProjectNotes;
  @hasManyThrough(() => User, { through: 'tasks', source: 'owner', scope: (q) => q.distinct() }) declare colleagues;
  @hasManyThrough(() => Note, { through: 'ownedProjects', source: 'notes' }) declare projectNotes;

  @hasMany(() => Note, { foreignKey: 'authorId' }) declare notes;
  @hasManyThrough(() => Task, { through: 'notes', source: 'subject', sourceType: 'Task' }) declare notedTasks;

  @habtm(() => Project) declare starred;
  @habtm(() => Project, { scope: (q) => best(q).limit(1) }) declare topStarred;
  @hasManyThrough(() => Task, { through: 'starred', source: 'tasks' }) declare starredTasks;
}

export class Project extends Scored {
  @hasMany(() => Task) declare tasks;
  @hasMany(() => Note, { as: 'subject' }) declare notes;
  @hasOne(() => Note, { as: 'subject', scope: best }) declare bestNote;
  @hasMany(() => Note, { as: 'subject', scope: (q) => best(q).limit(2) }) declare topNotes;
  @habtm(() => User) declare fans;

  static defaultScope() {
    return this.whereNot({ score: 1 });
  }
}

export class Task extends Scored {
  @column('string') declare type;
  @column('boolean') declare hidden;
  @column('integer') declare ownerId;
  @column('integer') declare assigneeId;
  @column('integer') declare projectId;
  @column('integer') declare region;
  @column('integer') declare badge;
  @column('string') declare code;

  @belongsTo(() => User) declare owner;
  @belongsTo(() => User, { scope: (q) => q.where({ score: gt(1) }) }) declare assignee;
  @belongsTo(() => User, composite) declare holder;
  @belongsTo(() => Project) declare project;
  @hasMany(() => Note, { as: 'subject' }) declare notes;

  static defaultScope() {
    return this.where({ hidden: false }).or(this.where({ hidden: null }));
  }
}

@model()
export class Bug extends Task {}

@model()
export class Crash extends Bug {}

export class Note extends Scored {
  @column('integer') declare authorId;
  @column('integer') declare subjectId;
  @column('string') declare subjectType;

  @belongsTo(() => User) declare author;
  @polymorphic(() => [Task, Project]) declare subject;
}

const key = 'integer indexed';
const scored = { id: 'integer', score: 'integer default 0' };
const badged = { region: 'integer', badge: 'integer', code: 'string indexed' };

const TABLES = {
  users: { ...scored, ...badged, manager_id: key },
  projects: scored,
  tasks: { ...scored, ...badged, type: 'string', hidden: 'boolean', owner_id: key, assignee_id: key, project_id: key },
  notes: { ...scored, author_id: key, subject_id: key, subject_type: 'string' },
  projects_users: { id: false as const, project_id: key, user_id: key },
};

export const createTracker = (db) => createTables(db, TABLES);
