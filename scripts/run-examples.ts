// Runs each numbered example in a process of its own, and fails if any of them does.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const cwd = fileURLToPath(new URL('..', import.meta.url));
const examples = readdirSync(`${cwd}/examples`).filter((name) => /^\d+-.*\.ts$/.test(name));

const failed = examples.sort().filter((name) => {
  console.log(`\n== examples/${name}`);
  return spawnSync(process.execPath, ['--import', 'tsx', `examples/${name}`], { cwd, stdio: 'inherit' }).status !== 0;
});

if (failed.length > 0) {
  console.error(`\nFailed: ${failed.join(', ')}`);
  process.exitCode = 1;
}
