import type { TestProject } from 'vitest/node';
import { Servers, freePorts } from './servers.js';
import type { Server } from './servers.js';

declare module 'vitest' {
  interface ProvidedContext {
    replicated: { primary: Server; replica: Server };
    galera: Server[];
  }
}

export default async function setup(project: TestProject) {
  const servers = new Servers();
  // MariaDB ignores Ctrl-C, and vitest skips the teardown after one.
  process.on('exit', servers.stop);
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, () => process.exit(1));

  servers.install();
  const ports = await freePorts(14);
  const [replicated, galera] = await Promise.all([
    servers.startReplicated(ports.slice(0, 2)),
    servers.startGalera(ports.slice(2)),
  ]).catch((error) => {
    servers.stop();
    throw error;
  });
  project.provide('replicated', replicated);
  project.provide('galera', galera);
  return servers.stop;
}
