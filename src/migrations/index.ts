export type { Knex } from 'knex';

export * from './helpers.js';
export { migrate, migrationStatus, rollback, unlockMigrations } from './commands.js';
export type { MigrateOptions, MigrationStatus, RollbackOptions } from './commands.js';
export { MigrationFailed } from './run.js';
export type { Migration, MigrationSource } from './source.js';
