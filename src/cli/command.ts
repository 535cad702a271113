import { Command, Flags } from '@oclif/core';
import { UserError } from '../model/user-error.js';
import type { OperationOptions } from '../operations/options.js';
import { printable, printableJson } from '../reports/terminal.js';
import { stoppingPipesOnSignal } from './interrupt.js';
import { Progress } from './progress.js';

export const EXIT_BAD_INPUT = 2;
/** EX_SOFTWARE. Node's own status for a crash is 1, which CI would take for findings. */
const EXIT_BUG = 70;

export const dbFlag = {
  db: Flags.string({
    summary: 'The database. Else MDTOOL_DB, else mdtool.db.',
    helpValue: 'FILE',
    helpGroup: 'GLOBAL',
  }),
};

export const jsonFlag = { json: Flags.boolean({ summary: 'Print one JSON document.', helpGroup: 'GLOBAL' }) };

/** For the commands that take captures. */
export const captureFlags = {
  encoding: Flags.string({
    summary: 'The code page of input that is not Unicode, such as gbk or cp850.',
    helpValue: 'NAME',
  }),
  symbols: Flags.string({
    summary: 'A binary, folder, APK or zip to take function names and lines from. Repeatable.',
    helpValue: 'PATH',
    multiple: true,
    multipleNonGreedy: true,
  }),
};

/**
 * What all commands share. A command imports its operation with `await import()`, so that help does not load SQLite,
 * and declares its arguments with `ignoreStdin`, or oclif would read them from a pipe.
 */
export abstract class MdtoolCommand extends Command {
  static override baseFlags = { ...dbFlag, ...jsonFlag };

  private readonly progress = new Progress();

  protected override init(): Promise<unknown> {
    // oclif's own listener throws for a full disk, and Node's status for that would read as findings.
    process.stdout.removeAllListeners('error').on('error', (error: NodeJS.ErrnoException) => {
      if (error.code === 'EPIPE' || process.exitCode === EXIT_BAD_INPUT) return;
      this.tell(`mdtool: Cannot write to standard output: ${error.message}`);
      process.exit(EXIT_BAD_INPUT);
    });
    process.stderr.on('error', () => undefined);
    return super.init();
  }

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

  /** Prints the result as JSON under `--json`, else as text. */
  protected printResult<Result>(flags: { json?: boolean }, result: Result, asText: (result: Result) => string): void {
    this.print(flags.json ? `${printableJson(result, 2)}\n` : asText(result));
  }

  /** Writes a message to standard error. */
  protected tell(text: string): void {
    this.progress.clear();
    process.stderr.write(`${text.split('\n').map(printable).join('\n')}\n`);
  }

  protected override catch(error: Error): Promise<void> {
    // oclif words its own usage errors, and exits with 2 for them.
    if ('oclif' in error) throw error;
    const isBadInput = error instanceof UserError;
    this.tell(isBadInput ? `mdtool: ${error.message}` : `mdtool has a bug; please report this:\n${error.stack ?? ''}`);
    process.exitCode = isBadInput ? EXIT_BAD_INPUT : EXIT_BUG;
    return Promise.resolve();
  }

  protected override finally(): Promise<void> {
    this.progress.clear();
    return Promise.resolve();
  }
}
