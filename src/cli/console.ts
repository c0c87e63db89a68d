import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { Recoverable, start } from 'node:repl';
import type { REPLEval, REPLServer } from 'node:repl';
import { PassThrough } from 'node:stream';
import { KinrecordError } from '../errors.js';
import type { Dictionary } from '../support/values.js';

type Outcome = 'done' | 'failed' | 'unfinished';

/** Relations and associations are lazy, and would print as such. Returns how to ask what became of the last input. */
function awaitResults(server: REPLServer): () => Outcome {
  const evaluate = server.eval;
  let outcome: Outcome = 'done';
  const awaiting: REPLEval = (code, context, file, done) => {
    // The REPL prints some errors without calling back.
    outcome = 'failed';
    evaluate.call(server, code, context, file, (error, result: unknown) => {
      if (error instanceof Recoverable) outcome = 'unfinished';
      if (error) return done(error, undefined);
      Promise.resolve(result).then(
        (value) => {
          outcome = 'done';
          done(null, value);
        },
        (thrown: Error) => done(thrown, undefined),
      );
    });
  };
  Object.assign(server, { eval: awaiting });
  return () => outcome;
}

/** The REPL would take piped lines all at once, and exit before their queries end. It prompts when it has finished one. */
async function feedLines(server: REPLServer, input: PassThrough, outcome: () => Outcome): Promise<void> {
  let number = 0;
  for await (const line of createInterface({ input: process.stdin })) {
    number++;
    await new Promise<void>((resolve) => {
      server.displayPrompt = () => resolve();
      input.write(`${line}\n`);
    });
    if (outcome() === 'failed') throw new KinrecordError(`Line ${number} failed, so the lines after it were not run.`);
  }
  if (outcome() === 'unfinished') throw new KinrecordError('The input ended inside a statement, which was not run.');
}

/** Runs a REPL with these globals until the user leaves it. */
export async function runConsole(globals: Dictionary): Promise<void> {
  const piped = process.stdin.isTTY ? undefined : new PassThrough();
  const server = start({
    prompt: piped ? '' : 'kinrecord> ',
    input: piped ?? process.stdin,
    output: process.stdout,
    terminal: !piped,
    ignoreUndefined: true,
  });
  // The REPL has a context of its own, so a model named Event replaces nobody else's. Its dates must still be ours.
  const define = (context: object): void =>
    void Object.defineProperties(context, Object.getOwnPropertyDescriptors({ Date, Uint8Array, ...globals }));
  define(server.context);
  server.on('reset', define);
  const outcome = awaitResults(server);
  await Promise.race([once(server, 'exit'), ...(piped ? [feedLines(server, piped, outcome)] : [])]);
}
