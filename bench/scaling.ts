// How kinrecord's own time and memory grow with the data.
import assert from 'node:assert/strict';
import { Model, column, connect, hasMany, recursive } from './build.js';
import type { Connection } from 'mysql2/promise';
import { insertGraph } from './contestants/kinrecord.js';
import { clock, liveBytes, median, printTable, times } from './figures.js';
import { Comment, Location, Post, Tag, User } from './models.js';
import { createTables, fill, rowMakers } from './schema.js';
import { inScratchDatabase } from './server.js';
import { newUser } from './workloads.js';

const ROUNDS = 7;

interface Case {
  title: string;
  small: number;
  /** Writes change the tables, so they are filled again for every round. */
  writes?: boolean;
  fill(admin: Connection, size: number): Promise<void>;
  /** Gives what it loaded or saved, so that its memory can be weighed. */
  run(size: number): PromiseLike<unknown>;
  verify(result: never, size: number): Promise<void> | void;
}

async function fillGraph(admin: Connection, users: number, posts: number): Promise<void> {
  await fill(admin, 'users', users, rowMakers.user);
  await fill(admin, 'posts', posts, rowMakers.post(users));
  await fill(admin, 'comments', posts * 5, rowMakers.comment(posts));
}

const CASES: Case[] = [
  {
    title: 'preload of users → posts → comments (users)',
    small: 1000,
    fill: (admin, size) => fillGraph(admin, size, size * 10),
    run: () => User.preload({ posts: 'comments' }),
    verify: async (users: User[], size) => assert.equal((await users[size - 1]!.posts).length, 10),
  },
  {
    title: 'recursive preload of a tree (nodes)',
    small: 20_000,
    fill: (admin, size) => fill(admin, 'locations', size, rowMakers.location),
    run: () => Location.preload({ locations: recursive() }).find(1),
    verify: async (root: Location) => assert.equal((await root.locations).length, 2),
  },
  {
    title: '`setIds`, half differing (ids)',
    small: 5000,
    writes: true,
    async fill(admin, size) {
      await fillGraph(admin, 1, 1);
      await fill(admin, 'tags', size * 2, rowMakers.tag);
      await fill(admin, 'posts_tags', size, (id) => [1, id]);
    },
    async run(size) {
      const post = await Post.find(1);
      await post.tags.setIds(times(size, (number) => number + size / 2));
      return post;
    },
    verify: async (post: Post, size) => assert.equal(await post.tags.minimum('id'), size / 2 + 1),
  },
  {
    title: 'graph save (posts, each with 5 comments)',
    small: 1000,
    writes: true,
    fill: async () => {},
    run: (size) => insertGraph(newUser(size)),
    verify: async (_: User, size) => assert.equal(await Comment.count(), size * 5),
  },
  {
    title: 'cascading destroy (posts, each with 5 comments)',
    small: 1000,
    writes: true,
    fill: (admin, size) => fillGraph(admin, 1, size),
    run: async () => await (await User.preload({ posts: 'comments' }).find(1)).destroy(),
    verify: async () => assert.equal(await Comment.count(), 0),
  },
];

async function empty(admin: Connection): Promise<void> {
  for (const table of ['users', 'posts', 'comments', 'tags', 'posts_tags', 'locations'])
    await admin.query('truncate table ??', [table]);
}

async function sample(testCase: Case, size: number): Promise<[ms: number, bytes: number]> {
  const before = await liveBytes();
  const { result, wallMs } = await clock(() => testCase.run(size));
  const bytes = (await liveBytes()) - before;
  await testCase.verify(result as never, size);
  return [wallMs, bytes];
}

async function measure(admin: Connection, testCase: Case, size: number): Promise<[ms: number, bytes: number]> {
  const samples: [number, number][] = [];
  for (let round = 0; round <= ROUNDS; round++) {
    if (round === 0 || testCase.writes) await empty(admin).then(() => testCase.fill(admin, size));
    samples.push(await sample(testCase, size));
  }
  // The first round only warms up.
  return [median(samples.slice(1).map(([ms]) => ms)), median(samples.slice(1).map(([, bytes]) => bytes))];
}

async function growth(admin: Connection): Promise<void> {
  const rows = [];
  for (const testCase of CASES) {
    const [smallMs, smallBytes] = await measure(admin, testCase, testCase.small);
    const [largeMs, largeBytes] = await measure(admin, testCase, testCase.small * 10);
    rows.push([
      testCase.title,
      `${testCase.small} → ${testCase.small * 10}`,
      `${smallMs.toFixed(0)} → ${largeMs.toFixed(0)} ms`,
      (largeMs / smallMs).toFixed(1),
      (largeBytes / smallBytes).toFixed(1),
    ]);
  }
  printTable('Ten times the data', [['Work', 'Size', 'Time', 'Time ratio', 'Retained memory ratio'], ...rows]);
}

async function findEachMemory(admin: Connection): Promise<void> {
  await empty(admin);
  await fill(admin, 'tags', 1_000_000, rowMakers.tag);
  const marks: [string, string][] = [];
  for await (const { id } of Tag.findEach()) {
    if (id % 250_000 === 500) marks.push([`row ${id}`, `${((await liveBytes()) / 2 ** 20).toFixed(1)} MB`]);
  }
  printTable('Live heap during findEach over a million rows', [
    marks.map(([row]) => row),
    marks.map(([, heap]) => heap),
  ]);
}

function tagModel(associations: number): typeof Model {
  class Counted extends Model {
    static override table = 'tags';
    @column('integer') declare id: number;
    @column('string') declare name: string;
  }
  for (const name of times(associations, (number) => `list${number}s`))
    hasMany(() => Post, { foreignKey: 'userId' })(Counted.prototype, name);
  return Counted;
}

async function hydration(): Promise<void> {
  const [plain, associated] = [tagModel(0), tagModel(10)];
  const ratios: number[] = [];
  const cpuOf = async (model: typeof Model): Promise<number> =>
    (await liveBytes(), await clock(() => model.limit(50_000))).cpuMs;
  for (let round = 0; round < 31; round++) ratios.push((await cpuOf(associated)) / (await cpuOf(plain)));
  console.log(
    `\nLoading 50,000 records of a model with ten associations takes ${median(ratios).toFixed(2)} times the CPU time of one with none.`,
  );
}

await inScratchDatabase(async (url, admin) => {
  await createTables(admin);
  const db = await connect(url);
  try {
    await growth(admin);
    await findEachMemory(admin);
    await hydration();
  } finally {
    await db.close();
  }
});
