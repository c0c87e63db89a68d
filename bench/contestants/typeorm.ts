import {
  Column,
  DataSource,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  MoreThan,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { POOL_SIZE } from '../contestant.js';
import type { Open } from '../contestant.js';
import { difference, idsOf, insertLevels } from './by-hand.js';
import type { Row } from './by-hand.js';

class Numbered {
  @PrimaryGeneratedColumn() declare id: number;
}

@Entity('tags')
class Tag extends Numbered {
  @Column('varchar') declare name: string;
}

@Entity('users')
class User extends Numbered {
  @Column('varchar') declare name: string;
  @Column('varchar') declare email: string;
  @Column('boolean') declare active: boolean;
  @Column('datetime') declare created_at: Date;
  @Column('datetime') declare updated_at: Date;
  @OneToMany(() => Post, (post) => post.user) declare posts: Post[];
}

@Entity('posts')
class Post extends Numbered {
  @Column('int') declare user_id: number;
  @Column('varchar') declare title: string;
  @Column('text') declare body: string;
  @Column('int') declare views: number;
  @Column('datetime') declare created_at: Date;
  @Column('datetime') declare updated_at: Date;
  @ManyToOne(() => User) @JoinColumn({ name: 'user_id' }) declare user: User;
  @ManyToOne(() => User, { lazy: true }) @JoinColumn({ name: 'user_id' }) declare lazyUser: Promise<User>;
  @OneToMany(() => Comment, (comment) => comment.post) declare comments: Comment[];
  @ManyToMany(() => Tag)
  @JoinTable({ name: 'posts_tags', joinColumn: { name: 'post_id' }, inverseJoinColumn: { name: 'tag_id' } })
  declare tags: Tag[];
}

@Entity('comments')
class Comment extends Numbered {
  @Column('int') declare post_id: number;
  @Column('int') declare user_id: number;
  @Column('varchar') declare body: string;
  @Column('datetime') declare created_at: Date;
  @ManyToOne(() => Post) @JoinColumn({ name: 'post_id' }) declare post: Post;
}

const ENTITIES = { users: User, posts: Post, comments: Comment };

/** Large loads by joins and the page by separate queries. Inserts are batched, and tags diffed, by hand. */
export const open: Open = async (url) => {
  const source = await new DataSource({
    type: 'mariadb',
    url,
    poolSize: POOL_SIZE,
    entities: [User, Post, Comment, Tag],
  }).initialize();
  const { manager } = source;
  return {
    findPost: (id) => manager.findOneByOrFail(Post, { id }),
    allPosts: () => manager.find(Post),
    usersWithPostsAndComments: () => manager.find(User, { relations: { posts: { comments: true } } }),
    postsWithTags: () => manager.find(Post, { relations: { tags: true } }),
    page: (afterId, take) =>
      manager.find(Post, {
        where: { id: MoreThan(afterId) },
        order: { id: 'ASC' },
        take,
        relations: { user: true, tags: true },
        relationLoadStrategy: 'query',
      }),

    insertGraph: (user) =>
      source.transaction((tx) =>
        insertLevels(user, async (table, rows) => {
          const entities = rows.map((row) => tx.create<Numbered, object>(ENTITIES[table], row));
          await tx.insert<Numbered>(ENTITIES[table], entities);
          return entities as Row[];
        }),
      ),

    replaceTags: (id, wanted) =>
      source.transaction(async (tx) => {
        const tags = tx
          .createQueryBuilder()
          .relation(Post, 'tags')
          .of(await tx.findOneByOrFail(Post, { id }));
        const linked = idsOf(await tags.loadMany<Tag>());
        await tags.addAndRemove(difference(wanted, linked), difference(linked, wanted));
      }),

    lazyUsers: async (take) =>
      await Promise.all((await manager.find(Post, { order: { id: 'ASC' }, take })).map((post) => post.lazyUser)),
    close: () => source.destroy(),
  };
};
