import { spawn, type ChildProcess } from 'node:child_process';
import { closeSync, openSync, readSync } from 'node:fs';
import path from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

/** The debug information of a very large library takes a minute to load. */
const SILENCE_MS = 5 * 60 * 1000;
const POLL_MS = 3;
const READ_BYTES = 1 << 20;
const KEPT_STDERR = 400;

export class ToolFailure extends Error {}

/** A running symbolizer. It flushes after each answer, so it writes to a file: a pipe would stall it and wake us. */
export class ToolProcess {
  private readonly child: ChildProcess;
  private readonly output: number;
  private readonly buffer = Buffer.allocUnsafe(READ_BYTES);
  private readonly decoder = new StringDecoder();
  private ending?: string;
  private stderr = '';

  constructor(
    private readonly program: string,
    words: string[],
    outputFile: string,
  ) {
    // No downloads, and no settings that would change the output's form.
    const env = { ...process.env, DEBUGINFOD_URLS: undefined, LLVM_SYMBOLIZER_OPTS: undefined };
    const sink = openSync(outputFile, 'wx');
    this.output = openSync(outputFile, 'r');
    this.child = spawn(program, words, { env, stdio: ['pipe', sink, 'pipe'] });
    closeSync(sink);
    this.child.on('error', (error) => (this.ending ??= `could not be started (${error.message})`));
    this.child.on('close', (status, signal) => {
      this.ending ??= signal ? `was ended by ${signal}` : `exited with status ${String(status)}`;
    });
    // A broken pipe shows as the tool's end.
    this.child.stdin?.on('error', () => undefined);
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      this.stderr = (this.stderr + text).slice(0, KEPT_STDERR);
    });
  }

  write(text: string): void {
    this.child.stdin?.write(text);
  }

  /** The next piece of output. Throws a ToolFailure if none will come. */
  async read(): Promise<string> {
    // Lets pending questions through, even when answers are waiting.
    await nextTurn();
    const deadline = performance.now() + SILENCE_MS;
    for (;;) {
      const bytes = readSync(this.output, this.buffer);
      if (bytes > 0) return this.decoder.write(this.buffer.subarray(0, bytes)).replaceAll('\r', '');
      const ending = this.ending ?? (performance.now() > deadline ? 'stopped answering' : null);
      if (ending === null) {
        await sleep(POLL_MS);
        continue;
      }
      const said = this.stderr.trim().split('\n')[0];
      throw new ToolFailure(`${path.basename(this.program)} ${ending}${said ? ` (${said})` : ''}`);
    }
  }

  stop(): void {
    this.child.stdin?.destroy();
    this.child.kill('SIGKILL');
    closeSync(this.output);
  }
}
