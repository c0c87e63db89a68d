// How do I link users to users, and read the link itself? Followers are many; a referrer is one.
import { belongsTo, column, hasMany, hasManyThrough, hasOne, hasOneThrough } from 'kinrecord';
import type { BelongsTo, HasMany, HasOne } from 'kinrecord';
import { Base, foreignKey, withTables } from './support.js';
import type { Tables } from './support.js';

class User extends Base {
  @column('string') declare name: string;

  @hasMany(() => Follow, { foreignKey: 'followerId' }) declare outgoingFollows: HasMany<typeof Follow>;
  @hasMany(() => Follow, { foreignKey: 'followeeId' }) declare incomingFollows: HasMany<typeof Follow>;
  @hasManyThrough(() => User, { through: 'outgoingFollows', source: 'followee', unique: true })
  declare following: HasMany<typeof User, typeof Follow>;
  @hasManyThrough(() => User, { through: 'incomingFollows' }) declare followers: HasMany<typeof User, typeof Follow>;

  @hasOne(() => Referral, { foreignKey: 'referredId' }) declare referral: HasOne<typeof Referral>;
  @hasOneThrough(() => User, { through: 'referral' }) declare referrer: HasOne<typeof User, typeof Referral>;
}

class Follow extends Base {
  @column('integer') declare followerId: number;
  @column('integer') declare followeeId: number;
  @column('boolean', { default: false }) declare muted: boolean;

  @belongsTo(() => User) declare follower: BelongsTo<typeof User>;
  @belongsTo(() => User) declare followee: BelongsTo<typeof User>;
}

class Referral extends Base {
  @column('integer') declare referrerId: number;
  @column('integer') declare referredId: number;

  @belongsTo(() => User) declare referrer: BelongsTo<typeof User>;
  @belongsTo(() => User) declare referred: BelongsTo<typeof User>;
}

const tables: Tables = {
  users(table) {
    table.increments();
    table.string('name');
  },
  follows(table) {
    table.increments();
    foreignKey(table, 'follower_id', 'users');
    foreignKey(table, 'followee_id', 'users');
    table.boolean('muted');
  },
  referrals(table) {
    table.increments();
    foreignKey(table, 'referrer_id', 'users');
    foreignKey(table, 'referred_id', 'users');
  },
};

await withTables(tables, async () => {
  const ann = await User.create({ name: 'Ann' });
  const bob = await User.create({ name: 'Bob', referrer: ann });
  const cy = await User.create({ name: 'Cy' });
  await cy.referrer.replace(bob);
  await bob.following.push(ann, cy);
  await cy.outgoingFollows.create({ followee: ann, muted: true });

  console.log('Bob follows:', await bob.following.order('name').pluck('name'));

  const { followers } = await User.preload({ followers: (users) => users.order('name') }).find(ann.id);
  for (const follower of followers.loaded)
    console.log(`${follower.name} follows Ann:`, { muted: followers.joinRecord(follower).muted });

  for (const user of await User.order('name').preload('referrer'))
    console.log(`${user.name} was referred by:`, user.referrer.loaded?.name ?? 'nobody');
});
