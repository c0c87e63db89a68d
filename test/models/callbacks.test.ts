import * as kinrecord from 'kinrecord';
import { Abort, Model, RecordNotDestroyed, RecordNotSaved, Rollback, column } from 'kinrecord';
import { afterCommit, afterCreate, afterSave, beforeDestroy, beforeSave, beforeValidation } from 'kinrecord';
import { beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { createTables } from '../support/tables.js';

const context = useDatabase();
let log = [];
beforeAll(() => createTables(context.db, { posts: { title: 'string', slug: 'string', updated_at: 'datetime' } }));
beforeEach(async () => {
  log = [];
  await context.db.knex('posts').delete();
});

class Base extends Model {
  static abstract = true;
  static table = 'posts';
  @column('integer') declare id: number;
  @column('string') declare title: string;
  @column('string') declare slug: string;
  @column('datetime') declare updatedAt: Date;
}

function addCallback(modelClass, event, value, options = {}) {
  const name = `callback${Object.getOwnPropertyNames(modelClass.prototype).length}`;
  modelClass.prototype[name] = value;
  kinrecord[event](options)(modelClass.prototype, name, { value });
}

function postWith(event, method, options = {}) {
  class Post extends Base {}
  addCallback(Post, event, method, options);
  return Post;
}

async function logOf(work) {
  log = [];
  await work();
  return log.join(' ');
}

class Traced extends Base {}
for (const event of Object.keys(kinrecord).filter((name) => /^(before|after)[A-Z]/.test(name)))
  addCallback(Traced, event, async () => log.push(await Promise.resolve(event)));

test("callbacks run in Rails' order", async () => {
  const post = Traced.new();
  const validation = 'beforeValidation afterValidation';
  expect(await logOf(() => post.isValid())).toBe(validation);
  expect(await logOf(() => post.save())).toBe(
    `${validation} beforeSave beforeCreate afterCreate afterSave afterCommit`,
  );
  expect(await logOf(() => post.update({ title: 'a' }))).toBe(
    `${validation} beforeSave beforeUpdate afterUpdate afterSave afterCommit`,
  );
  expect(await logOf(() => post.touch())).toBe('afterTouch afterCommit');
  expect(await logOf(() => post.destroy())).toBe('beforeDestroy afterDestroy afterCommit');
});

test('delete and the bulk writers run none', async () => {
  const post = await Traced.create();
  const work = async () => {
    await Traced.insertAll([{ title: 'a' }]);
    await Traced.updateAll({ title: 'b' });
    await post.delete();
    expect(await Traced.deleteAll()).toBe(1);
  };
  expect(await logOf(work)).toBe('');
});

test('what a callback assigns before the write is written, and cast', async () => {
  class Post extends Base {
    @beforeValidation() trim() {
      this.title = this.title.trim();
    }
    @beforeSave() fillSlug() {
      this.slug = this.title.length;
    }
    @afterSave() report() {
      log.push(this.savedChanges.title, this.changes);
    }
  }
  const post = await Post.create({ title: ' abc ' });
  expect(await context.rows('posts', 'title', 'slug')).toEqual([{ title: 'abc', slug: '3' }]);
  expect([post.slug, ...log]).toEqual(['3', [null, 'abc'], {}]);
});

test('a callback may save its own record again', async () => {
  class Post extends Base {
    @afterCreate() async fillSlug() {
      await this.update({ slug: `post-${this.id}` });
    }
  }
  const { id } = await Post.create();
  expect(await context.rows('posts', 'slug')).toEqual([{ slug: `post-${id}` }]);
});

test('on, if, unless and prepend choose and order them, after the ancestors', async () => {
  class Parent extends Base {
    static abstract = true;
    @beforeSave() inherited() {
      log.push('parent');
    }
  }
  class Post extends Parent {
    @beforeSave() inherited() {
      log.push('overridden');
    }
    @beforeSave({ if: 'title', unless: (post: Post) => post.title === 'quiet' }) titled() {
      log.push('titled');
    }
    @beforeSave({ prepend: true, on: 'create' }) first() {
      log.push('first');
    }
    @afterCommit({ on: ['update', 'destroy'] }) changed() {
      log.push('changed');
    }
  }
  const post = Post.new();
  expect(await logOf(() => post.save())).toBe('first overridden');
  expect(await logOf(() => post.update({ title: 'a' }))).toBe('overridden titled changed');
  expect(await logOf(() => post.update({ title: 'quiet' }))).toBe('overridden changed');
});

describe('halting', () => {
  const halt = () => {
    throw new Abort('Not today');
  };

  test.each(['beforeSave', 'beforeCreate', 'afterCreate', 'afterSave'])('in %s leaves nothing', async (event) => {
    const post = postWith(event, halt).new();
    await expect(post.save()).rejects.toThrow(RecordNotSaved);
    expect(await post.trySave()).toBe(false);
    expect([post.isNew, post.id, post.errors.fullMessages]).toEqual([true, null, ['Not today']]);
    expect(await context.rows('posts')).toEqual([]);
  });

  test('in beforeValidation makes the record invalid', async () => {
    const post = postWith('beforeValidation', halt).new();
    expect([await post.isValid(), await post.trySave()]).toEqual([false, false]);
  });

  test('a destroy undoes what earlier callbacks wrote', async () => {
    class Post extends Base {
      @beforeDestroy() async archive() {
        await Post.create({ title: 'archive' });
        halt();
      }
    }
    const post = await Post.create({ title: 'a' });
    await expect(post.destroy()).rejects.toThrow(RecordNotDestroyed);
    expect([await post.tryDestroy(), post.isDestroyed]).toEqual([false, false]);
    expect(await Post.pluck('title')).toEqual(['a']);
  });

  test('takes Abort: returning false does nothing, and another error passes through trySave', async () => {
    expect((await postWith('beforeSave', () => false).create()).isPersisted).toBe(true);
    const Post = postWith('afterSave', () => Promise.reject(new RangeError('broken')));
    await expect(Post.new().trySave()).rejects.toThrow(RangeError);
    expect(await Post.count()).toBe(1);
  });
});

test('afterCommit waits for the outermost transaction and runs once; a rollback runs afterRollback', async () => {
  const ends = () => log.filter((event) => /Commit|Rollback/.test(event));
  await context.db.transaction(async () => {
    await (await Traced.create()).update({ title: 'a' });
    expect(ends()).toEqual([]);
  });
  await context.db.transaction(async () => {
    await Traced.create();
    throw new Rollback();
  });
  expect(ends()).toEqual(['afterCommit', 'afterRollback']);
});

describe('an observer', () => {
  test("runs after the model's own callbacks, also for subclasses, until it is stopped", async () => {
    const Post = postWith('afterUpdate', () => log.push('own'));
    const post = await Post.create();
    const stop = Base.observe({ afterUpdate: (record) => log.push(record.savedChanges.title[1]) });
    expect(await logOf(() => post.update({ title: 'a' }))).toBe('own a');
    stop();
    stop();
    expect(await logOf(() => post.update({ title: 'b' }))).toBe('own');
  });

  test('may be an instance of a class, and may halt', async () => {
    class Guard {
      reason = 'Closed';
      beforeCreate() {
        throw new Abort(this.reason);
      }
    }
    onTestFinished(Traced.observe(new Guard()));
    await expect(Traced.create()).rejects.toThrow(/Closed/);
    expect((await class Other extends Base {}.create()).isPersisted).toBe(true);
  });

  test('is checked', () => {
    expect(() => Traced.observe({ afterUpdat() {} })).toThrow("Did you mean 'afterUpdate'?");
    expect(() => Traced.observe({})).toThrow(/takes an object with a function/);
    expect(() => Traced.observe({ afterSave() {}, afterUpdate: 'notify' })).toThrow(/afterUpdate/);
  });
});

test('a method may have two decorators of one event, and a subclass that decorates it again replaces both', async () => {
  class Post extends Base {
    @afterCommit({ on: 'create' }) @afterCommit({ on: 'destroy' }) sync() {
      log.push('sync');
    }
  }
  class Draft extends Post {
    @afterCommit({ on: 'update' }) sync() {
      log.push('draft');
    }
  }
  const life = (model) => logOf(async () => (await (await model.create()).update({ title: 'a' })).destroy());
  expect([await life(Post), await life(Draft)]).toEqual(['sync sync', 'draft']);
});

test.each([
  ['afterCreate', 'update'],
  ['beforeUpdate', 'create'],
  ['afterDestroy', 'create'],
])('%s cannot be on %s, when it would never run', (event, on) => {
  expect(() => postWith(event, () => {}, { on }).new()).toThrow(/The on option/);
});

test.each([
  ['trySave', (Post) => Post.new().trySave(), () => new RecordNotSaved(Traced.new(), 'elsewhere')],
  ['findOrCreateBy', (Post) => Post.findOrCreateBy({ title: 'a' }), () => new kinrecord.RecordNotUnique('elsewhere')],
])("%s does not take an afterCommit's error for a failure to write", async (_, write, makeError) => {
  const Post = postWith('afterCommit', () => {
    throw makeError();
  });
  await expect(write(Post)).rejects.toThrow('elsewhere');
  expect(await Post.count()).toBe(1);
});
