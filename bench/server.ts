import { randomBytes } from 'node:crypto';
import mysql from 'mysql2/promise';
import type { Connection } from 'mysql2/promise';

/** Runs the work in a new database on the server that DATABASE_URL names, and drops that database afterwards. */
export async function inScratchDatabase<T>(work: (url: string, admin: Connection) => Promise<T>): Promise<T> {
  const given = process.env.DATABASE_URL;
  if (!given?.startsWith('mysql:'))
    throw new Error('Set DATABASE_URL to a MySQL or MariaDB server, as in mysql://root@127.0.0.1/');
  const url = new URL(given);
  const name = `kinrecord_bench_${randomBytes(4).toString('hex')}`;
  const admin = await mysql.createConnection({ uri: given, timezone: 'Z' });
  try {
    await admin.query('create database ??', [name]);
    await admin.query('use ??', [name]);
    url.pathname = `/${name}`;
    return await work(url.href, admin);
  } finally {
    await admin.query('drop database if exists ??', [name]);
    await admin.end();
  }
}
