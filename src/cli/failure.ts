import { inspect } from 'node:util';
import { UserError } from '../model/user-error.js';
import { printable } from '../reports/terminal.js';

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

/** oclif's own listener throws for a full disk, and Node's status for that would read as findings. */
export function watchOutput(): void {
  process.stdout.removeAllListeners('error').on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE' || process.exitCode === EXIT_BAD_INPUT) return;
    writeMessage(`mdtool: Cannot write to standard output: ${error.message}`);
    process.exit(EXIT_BAD_INPUT);
  });
  process.stderr.on('error', () => undefined);
}
