import { execFileSync, spawn } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import type { AddressInfo } from 'node:net';
import { tmpdir, userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createConnection } from 'mysql2/promise';

export interface Server {
  /** Without a database. */
  url: string;
  port: number;
  pid: number;
}

const HOST = '127.0.0.1';
// Run by root, the rsync daemon of a state transfer could not write to its own folder.
const USER = process.getuid?.() === 0 ? 'mysql' : userInfo().username;
const STARTUP_MS = 120_000;
const SMALL = ['--innodb-buffer-pool-size=32M', '--innodb-log-file-size=8M', '--innodb-flush-log-at-trx-commit=0'];

function find(what: string, candidates: (string | undefined)[], advice: string) {
  const found = candidates.find((path) => path && existsSync(path));
  if (!found) throw new Error(`The cluster tests need ${what}, which was not found. ${advice}`);
  return found;
}

function program(name: string, debianPackage = 'mariadb-server') {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return find(
    name,
    folders.map((folder) => join(folder, name)),
    `On Debian: apt-get install ${debianPackage}`,
  );
}

/** Distinct ports that were free a moment ago. */
export async function freePorts(count: number) {
  const listeners = Array.from({ length: count }, () => createServer().listen(0, HOST));
  await Promise.all(listeners.map((listener) => once(listener, 'listening')));
  const ports = listeners.map((listener) => (listener.address() as AddressInfo).port);
  await Promise.all(listeners.map((listener) => once(listener.close(), 'close')));
  return ports;
}

export async function ask({ url }: Pick<Server, 'url'>, sql: string): Promise<any> {
  const connection = await createConnection(url);
  try {
    return (await connection.query(sql))[0];
  } finally {
    await connection.end();
  }
}

/** MariaDB servers on loopback, with their data in one temporary folder. */
export class Servers {
  readonly #mariadbd = program('mariadbd');
  readonly #installer = program('mariadb-install-db');
  readonly #galera = find(
    'the Galera library, libgalera_smm.so',
    [process.env.GALERA_LIBRARY, '/usr/lib/galera/libgalera_smm.so', '/usr/lib64/galera-4/libgalera_smm.so'],
    'On Debian: apt-get install galera-4. Elsewhere, set GALERA_LIBRARY to its path.',
  );
  readonly #folder = mkdtempSync(join(tmpdir(), 'kinrecord-cluster-'));
  readonly #template = join(this.#folder, 'template');
  readonly #common = ['--no-defaults', `--user=${USER}`, ...SMALL];
  readonly #processes: ChildProcess[] = [];

  /** Makes the empty data folder that every server starts from. */
  install() {
    program('rsync', 'rsync');
    execFileSync('chown', [USER, this.#folder]);
    const options = [`--datadir=${this.#template}`, '--auth-root-authentication-method=normal', '--skip-test-db'];
    execFileSync(this.#installer, [...this.#common, ...options], { stdio: 'pipe' });
  }

  async startReplicated(ports: number[]) {
    const [primary, replica] = await Promise.all([
      // Two unusual settings that kinrecord has to cope with.
      this.#start('primary', ports[0], [
        '--server-id=1',
        '--log-bin=log',
        '--binlog-format=STATEMENT',
        '--innodb-rollback-on-timeout',
      ]),
      this.#start('replica', ports[1], ['--server-id=2', '--relay-log=relay', '--read-only']),
    ]);
    await ask(replica, `change master to master_host = '${HOST}', master_port = ${primary.port}, master_user = 'root'`);
    await ask(replica, 'start slave');
    return { primary, replica };
  }

  /** Takes four ports a node: for clients, for the group, and for the two kinds of state transfer. */
  async startGalera(ports: number[]) {
    const nodes: Server[] = [];
    for (let first = 0; first < ports.length; first += 4) {
      const [port, group, transfer, snapshot] = ports.slice(first);
      const provider = [
        `gmcast.listen_addr=tcp://${HOST}:${group}`,
        `ist.recv_addr=${HOST}:${transfer}`,
        `ist.recv_bind=${HOST}:${transfer}`,
        'gcache.size=16M',
      ];
      const options = [
        '--wsrep-on',
        `--wsrep-provider=${this.#galera}`,
        `--wsrep-provider-options=${provider.join(';')}`,
        `--wsrep-cluster-address=gcomm://${first === 0 ? '' : `${HOST}:${ports[1]}`}`,
        `--wsrep-node-address=${HOST}:${group}`,
        `--wsrep-sst-receive-address=${HOST}:${snapshot}`,
        '--wsrep-sst-method=rsync',
        '--binlog-format=ROW',
        '--innodb-autoinc-lock-mode=2',
      ];
      nodes.push(await this.#start(`node${nodes.length + 1}`, port, options));
    }
    return nodes;
  }

  /** Synchronous, so that it can run as the process exits. */
  stop = () => {
    for (const child of this.#processes) child.kill('SIGKILL');
    rmSync(this.#folder, { recursive: true, force: true, maxRetries: 10 });
  };

  async #start(name: string, port: number, options: string[]): Promise<Server> {
    const home = join(this.#folder, name);
    const log = join(home, 'error.log');
    mkdirSync(home);
    cpSync(this.#template, join(home, 'data'), { recursive: true });
    execFileSync('chown', ['-R', USER, home]);
    const places = [`--datadir=${home}/data`, `--tmpdir=${home}`, `--socket=${home}/socket`, `--log-error=${log}`];
    const network = [`--bind-address=${HOST}`, `--port=${port}`, '--skip-name-resolve'];
    const child = spawn(this.#mariadbd, [...this.#common, ...places, ...network, ...options], {
      stdio: 'ignore',
      cwd: home,
    });
    this.#processes.push(child);

    const server = { url: `mysql://root@${HOST}:${port}`, port, pid: child.pid! };
    const deadline = Date.now() + STARTUP_MS;
    // A Galera node refuses to read a table until it has joined.
    while (!(await ask(server, 'select 1 from mysql.user').catch(() => false))) {
      if (child.exitCode !== null || child.signalCode !== null || Date.now() > deadline)
        throw new Error(
          `The server ${name} did not start:\n${existsSync(log) ? readFileSync(log, 'utf8').slice(-3000) : ''}`,
        );
      await sleep(100);
    }
    return server;
  }
}
