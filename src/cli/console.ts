import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { start } from 'node:repl';
import type { REPLEval, REPLServer } from 'node:repl';
import { PassThrough } from 'node:stream';
import type { Dictionary } from '../support/values.js';

/** Relations and associations are lazy, and would print as such. */
function awaitResults(server: REPLServer): void {
  const evaluate = server.eval;
  const awaiting: REPLEval = (code, context, file, done) =>
    evaluate.call(server, code, context, file, (error, result: unknown) => {
      if (error) return done(error, undefined);
      Promise.resolve(result).then(
        (value) => done(null, value),
        (thrown: Error) => done(thrown, undefined),
      );
    });
  Object.assign(server, { eval: awaiting });
}

/** The REPL would take piped lines all at once, and exit before their queries end. It prompts when it has finished one. */
async function feedLines(server: REPLServer, input: PassThrough): Promise<void> {
  for await (const line of createInterface({ input: process.stdin })) {
    await new Promise<void>((resolve) => {
      server.displayPrompt = () => resolve();
      input.write(`${line}\n`);
    });
  }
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
  awaitResults(server);
  await Promise.race([once(server, 'exit'), ...(piped ? [feedLines(server, piped)] : [])]);
}
