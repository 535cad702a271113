import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import path from 'node:path';

/** The debug information of a very large library takes a minute to load. */
const SILENCE_MS = 5 * 60 * 1000;
const KEPT_STDERR = 400;

export class ToolFailure extends Error {}

/** A running symbolizer. */
export class ToolProcess {
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly output: AsyncIterator<string, undefined>;
  private readonly ending: Promise<string>;
  private stderr = '';

  constructor(
    private readonly program: string,
    words: string[],
  ) {
    // No downloads, and no settings that would change the output's form.
    const env = { ...process.env, DEBUGINFOD_URLS: undefined, LLVM_SYMBOLIZER_OPTS: undefined };
    this.child = spawn(program, words, { env });
    this.ending = new Promise((resolve) => {
      this.child.on('error', (error) => {
        resolve(`could not be started (${error.message})`);
      });
      this.child.on('close', (status, signal) => {
        resolve(signal ? `was ended by ${signal}` : `exited with status ${String(status)}`);
      });
    });
    // A broken pipe shows as the end of the output.
    this.child.stdin.on('error', () => undefined);
    this.child.stderr.setEncoding('utf8').on('data', (text: string) => {
      this.stderr = (this.stderr + text).slice(0, KEPT_STDERR);
    });
    this.output = this.child.stdout.setEncoding('utf8')[Symbol.asyncIterator]() as AsyncIterator<string, undefined>;
  }

  write(text: string): void {
    this.child.stdin.write(text);
  }

  /** The next piece of output. Throws a ToolFailure if none will come. */
  async read(): Promise<string> {
    const watchdog = setTimeout(() => this.child.kill('SIGKILL'), SILENCE_MS);
    try {
      const { value } = await this.output.next();
      if (value !== undefined) return value.replaceAll('\r', '');
      const ending = await this.ending;
      const said = this.stderr.trim().split('\n')[0];
      throw new ToolFailure(`${path.basename(this.program)} ${ending}${said ? ` (${said})` : ''}`);
    } finally {
      clearTimeout(watchdog);
    }
  }

  stop(): void {
    this.child.stdin.destroy();
    this.child.stdout.destroy();
    this.child.kill('SIGKILL');
  }
}
