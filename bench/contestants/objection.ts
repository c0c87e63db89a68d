import { Model } from 'objection';
import type { Open } from '../contestant.js';
import { difference, idsOf } from './by-hand.js';
import { openKnex } from './knex.js';

class Tag extends Model {
  static override tableName = 'tags';
  declare id: number;
}

class Comment extends Model {
  static override tableName = 'comments';
}

class Post extends Model {
  static override tableName = 'posts';
  static override relationMappings = () => ({
    user: { relation: Model.BelongsToOneRelation, modelClass: User, join: { from: 'posts.user_id', to: 'users.id' } },
    comments: {
      relation: Model.HasManyRelation,
      modelClass: Comment,
      join: { from: 'posts.id', to: 'comments.post_id' },
    },
    tags: {
      relation: Model.ManyToManyRelation,
      modelClass: Tag,
      join: { from: 'posts.id', to: 'tags.id', through: { from: 'posts_tags.post_id', to: 'posts_tags.tag_id' } },
    },
  });
  declare user: User;
  declare tags: Tag[];
}

class User extends Model {
  static override tableName = 'users';
  static override relationMappings = () => ({
    posts: { relation: Model.HasManyRelation, modelClass: Post, join: { from: 'users.id', to: 'posts.user_id' } },
  });
}

/** Its own graph loading and inserting. Tags are diffed by hand, as `relate` takes one row at a time on MySQL. */
export const open: Open = async (url) => {
  const knex = openKnex(url);
  Model.knex(knex);
  return {
    findPost: async (id) => (await Post.query().findById(id))!,
    allPosts: () => Post.query(),
    usersWithPostsAndComments: () => User.query().withGraphFetched('posts.comments'),
    postsWithTags: () => Post.query().withGraphFetched('tags'),
    page: (afterId, size) =>
      Post.query().where('id', '>', afterId).orderBy('id').limit(size).withGraphFetched('[user, tags]'),

    insertGraph({ at, posts, ...user }) {
      const stamps = { created_at: at, updated_at: at };
      const nested = posts.map((post) => ({
        ...post,
        ...stamps,
        comments: post.comments.map(({ userId, body }) => ({ user_id: userId, body, created_at: at })),
      }));
      return knex.transaction(
        async (trx) => await User.query(trx).insertGraph({ ...user, ...stamps, posts: nested } as object),
      );
    },

    replaceTags: (postId, wanted) =>
      knex.transaction(async (trx) => {
        const post = (await Post.query(trx).findById(postId))!;
        const linked = idsOf(await post.$relatedQuery('tags', trx).select('tags.id'));
        await post.$relatedQuery('tags', trx).unrelate().whereIn('tags.id', difference(linked, wanted));
        await trx('posts_tags').insert(difference(wanted, linked).map((tagId) => ({ post_id: postId, tag_id: tagId })));
      }),

    lazyUsers: async (count) =>
      await Promise.all(
        (await Post.query().orderBy('id').limit(count)).map(async (post) => (await post.$relatedQuery('user'))!),
      ),
    close: () => knex.destroy(),
  };
};
