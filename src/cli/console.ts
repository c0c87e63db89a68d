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
  // In a context of its own, the user's dates and arrays would not be this one's.
  const server = start({
    prompt: piped ? '' : 'kinrecord> ',
    input: piped ?? process.stdin,
    output: process.stdout,
    terminal: !piped,
    useGlobal: true,
    ignoreUndefined: true,
  });
  for (const [name, value] of Object.entries(globals))
    Object.defineProperty(server.context, name, { value, writable: true, configurable: true, enumerable: true });
  awaitResults(server);
  await Promise.race([once(server, 'exit'), ...(piped ? [feedLines(server, piped)] : [])]);
}
