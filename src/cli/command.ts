import { Command, Flags } from '@oclif/core';
import type { OperationOptions } from '../operations/options.js';
import { printableJson } from '../reports/terminal.js';
import { writeMessage } from './failure.js';
import { stoppingPipesOnSignal } from './interrupt.js';
import { Progress } from './progress.js';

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
    writeMessage(text);
  }

  /** `main` reports it. oclif would set the exit status of findings. */
  protected override catch(error: Error): Promise<void> {
    throw error;
  }

  protected override finally(): Promise<void> {
    this.progress.clear();
    return Promise.resolve();
  }
}
