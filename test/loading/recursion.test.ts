import {
  InvalidQuery,
  Model,
  NotLoaded,
  belongsTo,
  column,
  habtm,
  hasMany,
  hasManyThrough,
  hasOne,
  preload,
  recursive,
} from 'kinrecord';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';
import { fill, ids, measure, range, sorted } from './rows.js';

const byId = (rows) => rows.order('id');

class Course extends Model {
  @column('integer') declare id: number;
  @column('integer') declare parentId;
  @column('integer') declare teacherId;
  @column('boolean') declare retired;

  @belongsTo(() => Teacher) declare teacher;
  @belongsTo(() => Course) declare parent;
  @hasMany(() => Course, { foreignKey: 'parentId', scope: byId }) declare parts;
  @hasMany(() => Course, { foreignKey: 'parentId', scope: (q) => q.where({ retired: false }) }) declare liveParts;
  @hasMany(() => Course, { foreignKey: 'parentId', scope: (q) => q.order({ id: 'desc' }).limit(2) }) declare lastParts;
  @hasMany(() => Course, { foreignKey: 'parentId', scope: (q) => q.preload('teacher') }) declare taughtParts;
  @hasMany(() => Course, { foreignKey: 'parentId', scope: (q, { teacherId }) => q.where({ teacherId }) })
  declare ownParts;
  @hasMany(() => Course, { foreignKey: { anyOf: ['parentId', 'teacherId'] } }) declare linked;
  @hasOne(() => Course, { foreignKey: 'parentId', scope: byId }) declare firstPart;
  @hasMany(() => Requirement) declare requirements;
  @hasManyThrough(() => Course, { through: 'requirements', scope: byId }) declare prerequisites;
  @habtm(() => Course, { joinTable: 'requirements', associationForeignKey: 'prerequisite_id', scope: byId })
  declare needs;
}

class LiveCourse extends Model {
  static table = 'courses';
  @column('integer') declare id: number;
  @column('integer') declare parentId;
  @column('boolean') declare retired;
  @belongsTo(() => LiveCourse) declare parent;

  static defaultScope() {
    return this.where({ retired: false });
  }
}

class Requirement extends Model {
  @column('integer') declare id: number;
  @column('integer') declare courseId;
  @column('integer') declare prerequisiteId;
  @belongsTo(() => Course) declare prerequisite;
}

class Teacher extends Model {
  @column('integer') declare id: number;
  @hasMany(() => Course) declare courses;
}

const context = useDatabase();
const measured = (work) => measure(context.db, work);

beforeAll(() =>
  createTables(context.db, {
    teachers: { id: 'integer' },
    courses: { id: 'integer', parent_id: 'integer indexed', teacher_id: 'integer', retired: 'boolean' },
    requirements: { id: 'integer', course_id: 'integer indexed', prerequisite_id: 'integer indexed' },
  }),
);

/** Course n has the nth parent, and teacher 101 or 102. */
const plant = (parents, { retired = [], edges = [] } = {}) =>
  fill(context.db, {
    teachers: [{ id: 101 }, { id: 102 }],
    courses: parents.map((parent_id, index) => ({
      id: index + 1,
      parent_id,
      teacher_id: 101 + (index % 2),
      retired: retired.includes(index + 1),
    })),
    requirements: edges.map(([course_id, prerequisite_id], index) => ({ id: index + 1, course_id, prerequisite_id })),
  });

const reach = async (id, name, options?) => ids(await (await Course.find(id))[name].recursive(options));

describe('a tree', () => {
  // 1 has 2, 3 and 8; 2 has 4 and 6; 3 has 5; 4 has 7.
  beforeAll(() => plant([null, 1, 1, 2, 3, 2, 4, 1], { retired: [2] }));

  test('ancestors come nearest first, and descendants breadth first, in one statement', async () => {
    const [leaf, root] = await Course.findMany([7, 1]);
    const [up, down] = [await measured(() => leaf.parent.recursive()), await measured(() => root.parts.recursive())];
    expect([ids(up.result), up.statements]).toEqual([[4, 2, 1], 1]);
    expect([ids(down.result), down.statements]).toEqual([[2, 3, 8, 4, 6, 5, 7], 1]);
  });

  test('a root, a leaf and a new record reach nothing', async () => {
    expect([await reach(1, 'parent'), await reach(7, 'parts'), await Course.new().parts.recursive()]).toEqual([
      [],
      [],
      [],
    ]);
  });

  test('a preload takes one statement for all its records, and makes one object for each row', async () => {
    const { result, statements } = await measured(() =>
      Course.where({ id: [2, 5, 7] })
        .order('id')
        .preload({ parent: recursive() }),
    );
    const [two, five, seven] = result;
    expect(statements).toBe(2);
    expect(seven.parent.loaded.parent.loaded).toBe(two);
    expect(five.parent.loaded.parent.loaded).toBe(two.parent.loaded);
    expect(two.parent.loaded.parent.loaded).toBeNull();
  });

  test('maxDepth loads that many levels, and leaves the next one unloaded', async () => {
    const root = await Course.preload({ parts: recursive({ maxDepth: 2 }) }).find(1);
    const [four] = root.parts.loaded[0].parts.loaded;
    expect(() => four.parts.loaded).toThrow(NotLoaded);
    expect(ids(await four.parts)).toEqual([7]);
    expect([await reach(1, 'parts', { maxDepth: 1 }), await reach(7, 'parent', { maxDepth: 2 })]).toEqual([
      [2, 3, 8],
      [4, 2],
    ]);
  });

  test('a scope applies at every level, and hides what lies behind a row that it leaves out', async () => {
    expect(sorted(await reach(1, 'liveParts'))).toEqual([3, 5, 8]);
    expect(ids(await (await LiveCourse.find(7)).parent.recursive())).toEqual([4]);
  });

  test('a limit applies to each node', async () => {
    expect(await reach(1, 'lastParts')).toEqual([8, 3, 5]);
    expect(await reach(1, 'firstPart')).toEqual([2, 4, 7]);
  });

  test('anyOf can be followed', async () => {
    expect(sorted(await reach(2, 'linked'))).toEqual([4, 6, 7]);
  });

  test('further preloads reach every node in one statement', async () => {
    const { result: root, statements } = await measured(() =>
      Course.preload({ parts: recursive({ preload: 'teacher' }) }).find(1),
    );
    const teachers = (course) => [course.teacher.loaded.id, ...course.parts.loaded.flatMap(teachers)];
    expect([teachers(root), statements]).toEqual([[101, 102, 102, 101, 102, 101, 101, 102], 3]);
    const ancestors = await (await Course.find(7)).parent.recursive({ preload: 'teacher' });
    expect(ancestors.map((course) => course.teacher.loaded.id)).toEqual([102, 102, 101]);
  });

  test("a scope's own preloads reach every node", async () => {
    const parts = await (await Course.find(2)).taughtParts.recursive();
    expect(sorted(parts.map((course) => course.teacher.loaded.id))).toEqual([101, 102, 102]);
  });

  test('it nests under another preload', async () => {
    const teacher = await Teacher.preload({ courses: { parent: recursive() } }).find(101);
    expect(teacher.courses.loaded.find(({ id }) => id === 7).parent.loaded.parent.loaded.parent.loaded.id).toBe(1);
  });

  test('unsaved changes on the way are kept and followed', async () => {
    const leaf = await Course.find(7);
    const parent = await leaf.parent;
    parent.parentId = 5;
    const ancestors = await leaf.parent.recursive();
    expect(ids(ancestors)).toEqual([4, 5, 3, 1]);
    expect(ancestors[0]).toBe(parent);
  });

  test('what cannot be followed is refused by name', async () => {
    const course = await Course.find(1);
    await expect(course.teacher.recursive()).rejects.toThrow(/Course.teacher does not lead back to Course/);
    await expect(course.ownParts.recursive()).rejects.toThrow(/Course.ownParts reads its owner/);
    await expect(preload(course, { parts: recursive() }, { parts: (q) => q.limit(1) })).rejects.toThrow(InvalidQuery);
    expect(() => recursive({ maxDepth: 0 })).toThrow(/maxDepth/);
  });
});

describe('a cycle of parents', () => {
  beforeAll(() => plant([3, 1, 2, 4]));

  test.each([undefined, 10, 1000])('ends, with maxDepth %s, and leaves out the start', async (maxDepth) => {
    expect(await reach(1, 'parent', { maxDepth })).toEqual([3, 2]);
    expect(await reach(1, 'parts', { maxDepth })).toEqual([2, 3]);
    expect(await reach(4, 'parent', { maxDepth })).toEqual([]);
  });

  test('leads back to the same object, and serialises', async () => {
    const course = await Course.preload({ parent: recursive() }).find(1);
    expect(course.parent.loaded.parent.loaded.parent.loaded).toBe(course);
    const data = course.serialize({ only: ['id'], include: { parent: { only: ['id'], recursive: true } } });
    expect(data).toEqual({ id: 1, parent: { id: 3, parent: { id: 2, parent: { id: 1 } } } });
  });
});

describe.each(['prerequisites', 'needs'])('many to many, as %s', (name) => {
  const diamond = [
    [1, 2],
    [1, 3],
    [2, 4],
    [3, 4],
    [4, 5],
    [5, 1],
  ];

  test('a diamond in a cycle gives each row once, as one object', async () => {
    await plant(
      range(5).map(() => null),
      { edges: diamond },
    );
    const { result: course, statements } = await measured(() => Course.preload({ [name]: recursive() }).find(1));
    const [left, right] = course[name].loaded;
    expect(statements).toBe(2);
    expect(left[name].loaded[0]).toBe(right[name].loaded[0]);
    expect(await reach(1, name)).toEqual([2, 3, 4, 5]);
  });

  test('an object that was loaded before stands for its row', async () => {
    await plant(
      range(5).map(() => null),
      { edges: diamond },
    );
    const course = await Course.find(1);
    const [left, right] = await course[name];
    const [shared] = await left[name];
    expect(ids(await course[name].recursive())).toEqual([2, 3, 4, 5]);
    expect(right[name].loaded[0]).toBe(shared);
  });

  test.each([undefined, 60])('2^60 paths through 120 courses end, with maxDepth %s', async (maxDepth) => {
    const edges = range(120).flatMap((id) => [1, 2].map((side) => [id, Math.ceil(id / 2) * 2 + side]));
    await plant(
      range(122).map(() => null),
      { edges },
    );
    expect(await reach(1, name, { maxDepth })).toEqual(range(122).slice(2));
  });
});

test('a recursive through association keeps its join records', async () => {
  await plant([null, null, null], {
    edges: [
      [1, 2],
      [2, 3],
    ],
  });
  const [second, third] = await (await Course.find(1)).prerequisites.recursive();
  expect(second.prerequisites.joinRecord(third)).toMatchObject({ id: 2, courseId: 2, prerequisiteId: 3 });
});

describe('a chain of 5,000', () => {
  const chain = range(5000);
  beforeAll(() =>
    plant(
      chain.map((id) => id - 1 || null),
      { edges: chain.slice(1).map((id) => [id - 1, id]) },
    ),
  );

  test.each(['parts', 'prerequisites', 'needs'])('is loaded whole by %s, in one statement', async (name) => {
    const { result, statements } = await measured(() => reach(1, name));
    expect([result, statements]).toEqual([chain.slice(1), 2]);
  });

  test('is loaded upwards, from one record or from all', async () => {
    expect(await reach(5000, 'parent')).toEqual(chain.toReversed().slice(1));
    const { result, statements } = await measured(() => Course.order('id').preload({ parent: recursive() }));
    expect(result.every((course, index) => course.parent.loaded === (result[index - 1] ?? null))).toBe(true);
    expect(statements).toBe(2);
  });

  test('stops at a maxDepth beyond the limit of the server', async () => {
    expect(await reach(1, 'parts', { maxDepth: 1500 })).toEqual(chain.slice(1, 1501));
  });

  test('is serialised without overflowing the stack', async () => {
    const root = await Course.preload({ parts: recursive() }).find(1);
    const seen = [];
    for (let node = root.serialize({ include: { parts: { recursive: true } } }); node; [node] = node.parts)
      seen.push(node.id);
    expect(seen).toEqual(chain);
    expect(ids(JSON.parse(JSON.stringify(await root.parts.recursive())))).toEqual(chain.slice(1));
    expect(JSON.parse(JSON.stringify(root))).toEqual({ id: 1, parentId: null, teacherId: 101, retired: false });
  });
});
