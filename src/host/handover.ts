// Gives the program what mdtool inherited. The other end of native/launcher/request.h.
import type { StdioOptions } from 'node:child_process';
import { closeSync, existsSync, fstatSync, openSync } from 'node:fs';
import { bytesOfCommand, environment, inheritance, valueIn } from '../base/inheritance.js';

const STANDARD = [0, 1, 2];

export interface Program {
  command: string[];
  /** Added to the program's environment alone. */
  settings: Record<string, string>;
  /** Sends the program's standard output to standard error. */
  divertOutput?: boolean;
}

/** `<(command)` becomes a word such as /dev/fd/63, or /proc/self/fd/11 in zsh. */
function descriptorsNamedIn(words: string[]): number[] {
  return words
    .flatMap((word) => [...word.matchAll(/\/(?:dev|proc\/self)\/fd\/(\d+)/g)])
    .filter(([file]) => existsSync(file))
    .map(([, number]) => Number(number));
}

/** A setting takes the place of the variable with its name. */
function withSettings(entries: Buffer[], settings: Record<string, string>): Buffer[] {
  const result = [...entries];
  for (const [name, value] of Object.entries(settings)) {
    if (!result.some((entry) => valueIn(entry, name))) result.push(Buffer.from(`${name}=`));
    for (const [index, entry] of result.entries()) {
      const old = valueIn(entry, name);
      if (old === undefined) continue;
      // LD_PRELOAD ends in its old value, which need not be UTF-8.
      const kept = value.endsWith(old.toString()) ? old : Buffer.alloc(0);
      const added = value.slice(0, value.length - kept.toString().length);
      result[index] = Buffer.concat([Buffer.from(`${name}=${added}`), kept]);
    }
  }
  return result;
}

function wordsFor(key: string, values: (Buffer | string | number | undefined)[]): Buffer[] {
  return values.flatMap((value) => {
    if (value === undefined) return [];
    return [Buffer.from(`${key}=`), Buffer.isBuffer(value) ? value : Buffer.from(String(value)), Buffer.of(0)];
  });
}

/** At its exit Node resets the terminal's modes and O_NONBLOCK, which would undo `stty`. It skips a closed stream. */
function closeStandardStreams(): void {
  for (const descriptor of STANDARD) closeSync(descriptor);
}

export class Handover {
  /** For `spawn`. Each descriptor keeps its number. */
  readonly stdio: StdioOptions;
  /** The launcher's descriptor for its talk with mdtool. */
  readonly channel: number;
  /** It goes through the channel, since Node can pass on only text. */
  readonly request: Buffer;
  /** A program that uses the library is not stopped for its child. */
  readonly followsStops: boolean;
  /** The descriptors that were inherited, and that mdtool has no use for. */
  private readonly spare: number[];

  constructor({ command, settings, divertOutput }: Program) {
    const inherited = inheritance();
    const open = inherited?.descriptors ?? [...STANDARD, ...descriptorsNamedIn(command)];
    const passed = new Set([...STANDARD, ...open]);
    const sourceOf = (descriptor: number) => (descriptor === 1 && divertOutput ? 2 : descriptor);
    const standardOnesIn = (list: number[]) => STANDARD.filter((descriptor) => list.includes(sourceOf(descriptor)));

    let channel = STANDARD.length;
    while (passed.has(channel)) channel++;
    this.channel = channel;
    this.stdio = Array.from({ length: Math.max(channel, ...passed) + 1 }, (_, descriptor) => {
      if (descriptor === channel) return 'pipe';
      return passed.has(descriptor) ? sourceOf(descriptor) : 'ignore';
    });
    this.followsStops = inherited !== undefined;
    this.request = Buffer.concat([
      ...wordsFor('argument', bytesOfCommand(command)),
      ...wordsFor('variable', withSettings(environment(), settings)),
      ...wordsFor('descriptor', [...passed]),
      ...wordsFor('closed', standardOnesIn(STANDARD.filter((descriptor) => !open.includes(descriptor)))),
      ...wordsFor('nonblocking', standardOnesIn(inherited?.nonblocking ?? [])),
      ...wordsFor('ignored', [inherited?.signals?.ignored.toString(16)]),
      ...wordsFor('blocked', [inherited?.signals?.blocked.toString(16)]),
      ...wordsFor('open-files', [inherited?.openFiles]),
      ...wordsFor('stops', this.followsStops ? [''] : []),
    ]);

    const inUse = [2, ...(divertOutput ? [1] : []), ...descriptorsNamedIn(process.argv.slice(0, -command.length))];
    this.spare = inherited?.descriptors.filter((descriptor) => !inUse.includes(descriptor)) ?? [];
  }

  /** Once the program has started: lets go of what is now the program's, so that a pipe ends when it closes it. */
  release(): void {
    if (!inheritance()) return;
    process.once('exit', closeStandardStreams);
    for (const descriptor of this.spare) {
      // Closing a file would drop this process's fcntl locks on it, which a child does not inherit.
      if (fstatSync(descriptor).isFile()) continue;
      closeSync(descriptor);
      // It takes the lowest free number, so no file that is opened later becomes a standard stream.
      if (STANDARD.includes(descriptor)) openSync('/dev/null', 'r+');
    }
  }
}
