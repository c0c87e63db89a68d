import { fork } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { median, printTable, quantile } from './figures.js';
import type { Order } from './host.js';
import { seed } from './schema.js';
import { inScratchDatabase } from './server.js';
import { WORKLOADS } from './workloads.js';

type Sample = Record<'wallMs' | 'cpuMs', number>;

const FLOOR = 'mysql2';
const WARM_UP_ROUNDS = 2;

const { values } = parseArgs({
  options: {
    rounds: { type: 'string', default: '25' },
    only: { type: 'string', default: 'kinrecord,knex,objection,drizzle,typeorm' },
    workloads: { type: 'string', default: Object.keys(WORKLOADS).join() },
  },
});
const names = [...new Set([FLOOR, ...values.only.split(',')])];
const workloads = values.workloads.split(',');

function ask<T>(host: ChildProcess, order?: Order): Promise<T> {
  return new Promise((resolve, reject) => {
    const onExit = (): void => reject(new Error(`${host.spawnargs.at(-2)} stopped before it answered.`));
    host.once('exit', onExit).once('message', (message) => {
      host.off('exit', onExit);
      resolve((message as { answer: T }).answer);
    });
    if (order) host.send(order);
  });
}

/** The contestants that can do the workload. One whose result is not the floor's ends the run. */
async function check(hosts: Map<string, ChildProcess>, workload: string): Promise<string[]> {
  const prints = new Map<string, string | null>();
  for (const [name, host] of hosts) prints.set(name, await ask(host, { do: 'check', workload }));
  const able = names.filter((name) => prints.get(name) !== null);
  const wrong = able.filter((name) => prints.get(name) !== prints.get(FLOOR));
  if (wrong.length > 0)
    throw new Error(`${workload}: the result of ${wrong.join(', ')} differs from that of ${FLOOR}.`);
  return able;
}

/** For each contestant, one sample for each round. The order rotates, so that none always follows the same neighbour. */
async function race(
  hosts: Map<string, ChildProcess>,
  workload: string,
  able: readonly string[],
): Promise<Map<string, Sample[]>> {
  const rounds = new Map(able.map((name): [string, Sample[]] => [name, []]));
  for (let round = -WARM_UP_ROUNDS; round < Number(values.rounds); round++) {
    const order = able.map((_, place) => able.at((place + round) % able.length)!);
    for (const name of round % 2 === 0 ? order : order.reverse()) {
      const samples: Sample[] = [];
      while (samples.length < WORKLOADS[workload]!.repeats)
        samples.push(await ask(hosts.get(name)!, { do: 'time', workload }));
      if (round >= 0)
        rounds.get(name)!.push({
          wallMs: median(samples.map(({ wallMs }) => wallMs)),
          cpuMs: median(samples.map(({ cpuMs }) => cpuMs)),
        });
    }
  }
  return rounds;
}

function report(title: string, results: Map<string, Map<string, Sample[]>>, metric: keyof Sample): void {
  const rows = [...results].map(([workload, rounds]) => {
    const floor = rounds.get(FLOOR)!.map((sample) => sample[metric]);
    const cells = names.slice(1).map((name) => {
      const ratios = rounds.get(name)?.map((sample, round) => sample[metric] / floor[round]!);
      if (!ratios) return '–';
      const spread =
        name === 'kinrecord' ? ` (${quantile(ratios, 0.25).toFixed(2)}–${quantile(ratios, 0.75).toFixed(2)})` : '';
      return median(ratios).toFixed(2) + spread;
    });
    const { title: description, target } = WORKLOADS[workload]!;
    return [
      `${workload} ${description}`,
      `${median(floor).toFixed(1)} ms`,
      metric === 'wallMs' ? (target?.toFixed(1) ?? '–') : '',
      ...cells,
    ];
  });
  printTable(title, [['Workload', FLOOR, 'Target', ...names.slice(1)], ...rows]);
}

await inScratchDatabase(async (url, admin) => {
  await seed(admin);
  const options = {
    execArgv: [...process.execArgv, '--expose-gc'],
    env: { ...process.env, TZ: 'UTC', NODE_ENV: 'production' },
  };
  const hosts = new Map<string, ChildProcess>();
  try {
    for (const name of names) {
      hosts.set(name, fork(new URL('host.ts', import.meta.url), [name, url], options));
      await ask(hosts.get(name)!);
    }
    const results = new Map<string, Map<string, Sample[]>>();
    for (const workload of workloads) {
      console.error(`${workload} …`);
      results.set(workload, await race(hosts, workload, await check(hosts, workload)));
    }
    const [[server]] = (await admin.query('select version() as version')) as unknown as [[{ version: string }]];
    console.log(
      `Node ${process.version}, ${server.version}, ${cpus().length} × ${cpus()[0]?.model}, ${values.rounds} rounds`,
    );
    report(
      'Wall time as a ratio to mysql2 in the same round: the median, and for kinrecord the middle half',
      results,
      'wallMs',
    );
    report('CPU time of the Node process, likewise', results, 'cpuMs');
    const weights: string[] = [];
    for (const host of hosts.values()) weights.push((await ask<number>(host, { do: 'weigh' })).toFixed(0));
    printTable('Bytes retained for each of 10,000 posts', [names, weights]);
  } finally {
    const running = [...hosts.values()].filter((host) => host.connected);
    await Promise.all(running.map((host) => (host.disconnect(), once(host, 'exit'))));
  }
});
