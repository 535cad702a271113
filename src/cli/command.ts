// The base class of all commands, with its flags, its progress bar and its handling of Ctrl-C.

import { createRequire } from 'node:module';
import { Command, Flags } from '@oclif/core';
import { printable, printableJson } from '../base/printable.js';
import { writeOutput, writeStream, type Output } from '../operations/shared/output.js';
import type { OperationOptions } from '../operations/shared/with-store.js';
import type { Pieces } from '../reports/format.js';
import { formatBytes } from '../reports/units.js';
import { writeMessage } from './exit.js';

import type * as CliProgress from 'cli-progress';
import { repeatableFlag } from './flags.js';

const PROGRESS_DELAY_MS = 1000;

const STOP_SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** A bar on standard error, shown only on a terminal and once the reading has taken a second. */
class Progress {
  private startedAt: number | undefined;
  private shown: { file: string; bar: CliProgress.SingleBar } | undefined;

  update(file: string, doneBytes: number, totalBytes: number | null): void {
    this.startedAt ??= Date.now();
    if (!process.stderr.isTTY || Date.now() - this.startedAt < PROGRESS_DELAY_MS) return;
    const payload = { file: file === '-' ? 'standard input' : printable(file), done: formatBytes(doneBytes) };
    if (this.shown?.file !== file) {
      this.clear();
      // Required here, since most runs end before they need it.
      const { SingleBar, Presets } = createRequire(import.meta.url)('cli-progress') as typeof CliProgress;
      const format = totalBytes === null ? '{done} of {file}' : '{bar} {percentage}%  {done} of {file}';
      this.shown = {
        file,
        bar: new SingleBar({ format, clearOnComplete: true, linewrap: true }, Presets.shades_classic),
      };
      this.shown.bar.start(totalBytes ?? Number.MAX_SAFE_INTEGER, doneBytes, payload);
    }
    this.shown.bar.update(doneBytes, payload);
  }

  clear(): void {
    this.shown?.bar.stop();
    this.shown = undefined;
  }
}

/** While a pipe is read, Ctrl-C ends the input and keeps it. At any other time, and the second time, it ends mdtool. */
function stoppingPipesOnSignal(): Pick<OperationOptions, 'signal' | 'onPipe'> {
  const controller = new AbortController();
  const stop = () => {
    controller.abort();
  };
  return {
    signal: controller.signal,
    onPipe(isReading) {
      const listen = (how: 'once' | 'off') => {
        for (const signal of STOP_SIGNALS) process[how](signal, stop);
      };
      listen('off');
      if (isReading) listen('once');
    },
  };
}

const dbFlag = {
  db: Flags.string({
    summary: 'The database. Else MDTOOL_DB, else mdtool.db.',
    helpValue: 'FILE',
    helpGroup: 'GLOBAL',
  }),
};

const jsonFlag = { json: Flags.boolean({ summary: 'Print one JSON document.', helpGroup: 'GLOBAL' }) };

/** For the commands that take captures. */
export const captureFlags = {
  encoding: Flags.string({
    summary: 'The encoding of text with no byte-order mark, such as gbk.',
    helpValue: 'NAME',
  }),
  symbols: repeatableFlag('PATH', 'A binary, folder, APK or zip to take function names and lines from. Repeatable.'),
};

/**
 * What all commands share. A command imports its operation with `await import()`, so that help does not load SQLite,
 * and declares its arguments with `ignoreStdin`, or oclif would read them from a pipe.
 */
export abstract class MdtoolCommand extends Command {
  static override baseFlags = { ...dbFlag, ...jsonFlag };

  private readonly progress = new Progress();

  protected operationOptions(flags: { db?: string; symbols?: string[]; encoding?: string }): OperationOptions {
    return {
      ...stoppingPipesOnSignal(),
      encoding: flags.encoding,
      db: flags.db,
      symbols: flags.symbols,
      onProgress: (file, doneBytes, totalBytes) => {
        this.progress.update(file, doneBytes, totalBytes);
      },
      onMessage: (text) => {
        this.tell(text);
      },
    };
  }

  /** Writes text as it is. */
  protected print(text: string, stream: NodeJS.WriteStream = process.stdout): void {
    this.progress.clear();
    stream.write(text);
  }

  /** Writes text that may be too long for one string. */
  protected printPieces(pieces: Pieces): Promise<void> {
    this.progress.clear();
    return writeStream(process.stdout, pieces);
  }

  /** Prints the output, or writes its file and says so. */
  protected async printOutput(output: Output): Promise<void> {
    this.progress.clear();
    const file = await writeOutput(output, process.stdout);
    if (file !== null) this.tell(`Wrote ${file}`);
  }

  /** Prints the result as JSON under `--json`, else as text. */
  protected printResult<Result>(flags: { json?: boolean }, result: Result, asText: (result: Result) => string): void {
    this.print(flags.json ? `${printableJson(result, 2)}\n` : asText(result));
  }

  /** Writes a message to standard error. */
  protected tell(text: string): void {
    this.progress.clear();
    writeMessage(text);
  }

  /** Leaves the error to `main`. oclif would exit with 1, which means that there are findings. */
  protected override catch(error: Error): Promise<void> {
    throw error;
  }

  protected override finally(): Promise<void> {
    this.progress.clear();
    return Promise.resolve();
  }
}
