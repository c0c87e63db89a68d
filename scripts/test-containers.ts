// Runs the suite on MySQL, MariaDB and PostgreSQL, each in a container. Arguments are passed on to vitest.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { DockerMissing, SERVERS, runOnEach } from './containers.js';

const cwd = fileURLToPath(new URL('..', import.meta.url));

async function runVitest(args: string[], env: NodeJS.ProcessEnv): Promise<boolean> {
  const command = ['node_modules/vitest/vitest.mjs', ...args, ...process.argv.slice(2)];
  const [status] = await once(spawn(process.execPath, command, { cwd, env, stdio: 'inherit' }), 'close');
  return status === 0;
}

try {
  for (const [name, outcome] of await runOnEach(SERVERS, runVitest)) {
    console.log(`${name}: ${outcome}`);
    if (outcome !== 'passed') process.exitCode = 1;
  }
} catch (error) {
  if (!(error instanceof DockerMissing)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
