// How do I map a schema with a table prefix, its own join table, and UUID keys stored as 16 bytes?
import { randomUUID } from 'node:crypto';
import { Model, column, habtm } from 'kinrecord';
import type { HasMany } from 'kinrecord';
import { prefix, withTables } from './support.js';
import type { Tables } from './support.js';

class Legacy extends Model {
  static override abstract = true;
  static override tablePrefix = `${prefix}tbl_`;
  static override primaryKey = 'guid';

  @column('uuid', { name: 'GUID', binary: true, default: randomUUID }) declare guid: string;
}

class Account extends Legacy {
  @column('string', { name: 'LoginName' }) declare login: string;

  @habtm(() => Role, {
    joinTable: `${prefix}xref_acct_role`,
    foreignKey: 'AcctGUID',
    associationForeignKey: 'RoleGUID',
  })
  declare roles: HasMany<typeof Role>;
  declare roleIds: string[];
}

class Role extends Legacy {
  @column('string', { name: 'Descr' }) declare name: string;
}

const tables: Tables = {
  tbl_accounts(table) {
    table.binary('GUID', 16).primary();
    table.string('LoginName');
  },
  tbl_roles(table) {
    table.binary('GUID', 16).primary();
    table.string('Descr');
  },
  xref_acct_role(table) {
    table.binary('AcctGUID', 16);
    table.binary('RoleGUID', 16);
    table.primary(['AcctGUID', 'RoleGUID']);
  },
};

await withTables(tables, async (db) => {
  const admin = await Role.create({ guid: '0190f3a2-7c1e-7b52-9d44-5a6b7c8d9e0f', name: 'Admin' });
  const editor = await Role.create({ name: 'Editor' });
  const { guid } = await Account.create({ login: 'ann', roleIds: [admin.guid, editor.guid] });

  const account = await Account.preload({ roles: (roles) => roles.order('name') }).find(guid);
  console.log(
    'Roles:',
    account.roles.loaded.map(({ name }) => name),
  );

  await account.update({ roleIds: ['0190F3A2-7C1E-7B52-9D44-5A6B7C8D9E0F'] });
  console.log('Role ids:', await account.roles.ids());
  console.log('In the join table:', await db.knex(`${prefix}xref_acct_role`).pluck('RoleGUID'));
  console.log('Admins:', await Account.whereHas('roles', (roles) => roles.where({ name: 'Admin' })).pluck('login'));
});
