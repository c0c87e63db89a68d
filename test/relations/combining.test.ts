import { InvalidQuery, not, preload } from 'kinrecord';
import { describe, expect, test } from 'vitest';
import { Article, Comment, Post, User, Video, useForum } from './forum.js';
import { sortedIds } from './office.js';

useForum();

describe('or() keeps the default scope of each side', () => {
  test('across subclasses', async () => {
    expect(await sortedIds(Article.all().or(Video.all()))).toEqual([1, 3, 4, 5]);
    expect(await sortedIds(Post.where({ views: 50 }).or(Article.all()))).toEqual([1, 5]);
    expect(await sortedIds(Article.unscoped().or(Video.unscoped()))).toEqual([1, 2, 3, 4, 5]);
  });

  test('across owners', async () => {
    const [ann, , cy] = await User.order('id');
    expect(await sortedIds(ann.comments.or(cy.comments))).toEqual([5]);
    expect(await sortedIds(ann.allComments.or(cy.comments))).toEqual([4, 5]);
    expect(await sortedIds(cy.allComments.or(ann.comments))).toEqual([5]);
    expect(await sortedIds(ann.comments.unscoped().or(cy.comments.unscoped()))).toEqual([4, 5]);
  });
});

describe('merge()', () => {
  const joined = (relation) => User.joins('posts').merge(relation).order('posts.id').pluck('posts.id');

  test("gives a join a subclass's type and default scope", async () => {
    expect(await joined(Video.where({ published: true }))).toEqual([3, 4]);
    expect(await joined(Article.all())).toEqual([1]);
    expect(await joined(Article.unscoped())).toEqual([1, 2]);
  });

  test("takes a joined model's reorder", async () => {
    const byViews = User.joins('posts')
      .order('name')
      .merge(Post.reorder({ views: 'desc' }));
    expect(await byViews.pluck('posts.id')).toEqual([5, 2, 3, 1, 4]);
  });

  test('refuses what a join cannot take', () => {
    expect(() => User.joins('comments').merge(Comment.unscoped())).toThrow(/default scope off a join/);
    expect(() => User.joins('posts').merge(Post.lock())).toThrow(InvalidQuery);
  });

  test("leaves another owner's members unscoped", async () => {
    const [post, ann] = [await Post.find(4), await User.find(1)];
    expect(await post.comments.merge(ann.comments.unscoped()).ids()).toEqual([4]);
  });
});

test('a refinement of another subclass is refused', () => {
  expect(() => User.whereHas('articles', () => Video.all())).toThrow(/No row is both/);
});

describe('a name in a condition', () => {
  test("of a through association's scope means that association's own table", async () => {
    const pairs = User.joins('posts', 'liveTags').where({ id: 2 }).order('posts.id').pluck('posts.id', 'liveTags.id');
    expect(await pairs).toEqual([
      [4, 1],
      [5, 1],
    ]);
  });

  test("under a joined table never means another's join", async () => {
    const byAnn = { comments: { user: { name: 'Ann' } } };
    await expect(Post.joins('user', 'comments').where(byAnn)).rejects.toThrow(/Comment.user .* is not joined/);
    const byCy = Post.joins('user', { comments: 'user' }).where({ comments: { user: { name: 'Cy' } } });
    expect(await byCy.ids()).toEqual([4]);
  });
});

test('a collection is compared with a relation as with its records', async () => {
  const top = Post.order({ views: 'desc' }).limit(1);
  expect(await User.where({ posts: top }).ids()).toEqual([2]);
  expect(await sortedIds(User.where({ posts: not(top) }))).toEqual([1, 3]);
});

test('a full load replaces records whose type was not selected', async () => {
  const partly = () => User.preload({ posts: (posts) => posts.select('id') }).find(1);
  const described = (posts) => posts.map((post) => `${post.constructor.name} ${post.title}`).toSorted();
  const [preloaded] = await preload([await partly()], 'posts');
  expect(described(await (await partly()).posts)).toEqual(['Article a', 'Article b', 'Video b']);
  expect(described(preloaded.posts.loaded)).toEqual(['Article a', 'Article b', 'Video b']);
});

test('serialize() includes what only some types of a polymorphic parent have', async () => {
  const [ofPost, ofUser] = await Comment.preload({ subject: 'editor' }).order('id');
  const options = (name) => ({ only: [], include: { subject: { only: ['id'], include: name } } });
  expect(ofPost.serialize(options('editor'))).toEqual({ subject: { id: 1, editor: { id: 2, name: 'Bob' } } });
  expect(ofUser.serialize(options('editor'))).toEqual({ subject: { id: 1 } });
  expect(() => ofUser.serialize(options('editr'))).toThrow(/editr/);
});
