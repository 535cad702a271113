// How a command ends: its messages and its status.
import { inspect } from 'node:util';
import { printable } from '../base/printable.js';
import { UserError } from '../base/user-error.js';
import type { Ending } from '../model/documents.js';

export const EXIT_BAD_INPUT = 2;
/** EX_SOFTWARE. bin/run.js gives the same status for what is thrown outside a command. */
const EXIT_BUG = 70;

export function writeMessage(text: string): void {
  process.stderr.write(`${text.split('\n').map(printable).join('\n')}\n`);
}

/** Says what stopped mdtool, and sets the exit status. */
export function fail(error: unknown): void {
  const isBadInput = error instanceof UserError;
  writeMessage(isBadInput ? `mdtool: ${error.message}` : `mdtool has a bug; please report this:\n${inspect(error)}`);
  process.exitCode = isBadInput ? EXIT_BAD_INPUT : EXIT_BUG;
}

/** oclif's own listener throws for a full disk, and Node would then exit with 1, which means findings. */
export function watchOutput(): void {
  process.stdout.removeAllListeners('error').on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE' || process.exitCode === EXIT_BAD_INPUT) return;
    writeMessage(`mdtool: Cannot write to standard output: ${error.message}`);
    process.exit(EXIT_BAD_INPUT);
  });
  process.stderr.on('error', () => undefined);
}

const flushed = (stream: NodeJS.WriteStream) => new Promise((resolve) => stream.write('', resolve));

/** Ends this process as another one ended. A shell stops a loop only for a child that really died by SIGINT. */
export async function exitAs({ status, signal }: Ending): Promise<void> {
  process.exitCode = status;
  if (signal === null) return;
  await Promise.all([process.stdout, process.stderr].map(flushed));
  if (signal.name !== 'SIGKILL') {
    // Node ignores or handles some signals. Removing the last listener restores the default action.
    process.on(signal.name, () => undefined).removeAllListeners(signal.name);
  }
  process.kill(process.pid, signal.number);
}
