// Finds the tools of LLVM and binutils, and runs a symbolizer.
import { spawn, type ChildProcess } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readdirSync, readSync, rmSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import path from 'node:path';
import { StringDecoder } from 'node:string_decoder';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { isDiskFull, withRoom } from '../base/disk.js';
import { shieldsHelpers } from '../base/inheritance.js';
import { findProgram } from '../base/paths.js';

const EXTENSION = process.platform === 'win32' ? '.exe' : '';

/** How long a tool may give no answer. The debug information of a very large library takes a minute to load. */
const SILENCE_MS = 5 * 60 * 1000;
const POLL_MS = 3;
const READ_BYTES = 1 << 20;
const KEPT_STDERR = 400;

/** The highest version first. */
function newestIn(folder: string, pattern = /./): string[] {
  try {
    const names = readdirSync(folder).filter((name) => pattern.test(name));
    return names.sort((a, b) => b.localeCompare(a, 'en', { numeric: true })).map((name) => path.join(folder, name));
  } catch {
    return [];
  }
}

function* placesOfLlvmTool(tool: string): Generator<string> {
  const { env } = process;
  const name = tool + EXTENSION;
  yield name;
  for (const folder of (env.PATH ?? '').split(path.delimiter)) yield* newestIn(folder, new RegExp(`^${tool}-[\\d.]+$`));
  const sdks = [
    env.ANDROID_HOME,
    env.ANDROID_SDK_ROOT,
    path.join(homedir(), 'Android/Sdk'),
    path.join(homedir(), 'Library/Android/sdk'),
    env.LOCALAPPDATA && path.join(env.LOCALAPPDATA, 'Android/Sdk'),
  ];
  const ndks = [
    env.ANDROID_NDK_HOME,
    env.ANDROID_NDK_ROOT,
    env.ANDROID_NDK,
    ...sdks.flatMap((sdk) => (sdk ? [...newestIn(path.join(sdk, 'ndk')), path.join(sdk, 'ndk-bundle')] : [])),
  ];
  for (const ndk of ndks) {
    if (!ndk) continue;
    for (const host of newestIn(path.join(ndk, 'toolchains/llvm/prebuilt'))) yield path.join(host, 'bin', name);
  }
}

export function findLlvmTool(tool: string): string | undefined {
  for (const place of placesOfLlvmTool(tool)) {
    const program = findProgram(place);
    if (program) return program;
  }
  return undefined;
}

export const INSTALL_ADVICE =
  "Install LLVM, or the NDK with Android Studio's SDK Manager. For an NDK in another place, set ANDROID_NDK_HOME.";

export const findGnuTool = (tool: string) => findProgram(tool + EXTENSION);

export class ToolFailure extends Error {}

/** A running symbolizer. It flushes after each answer, so it writes to a file, which is faster than a pipe. */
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
    private readonly outputFile: string,
  ) {
    // No downloads, and no settings that would change the output's form.
    const env = { ...process.env, DEBUGINFOD_URLS: undefined, LLVM_SYMBOLIZER_OPTS: undefined };
    const sink = openSync(outputFile, 'wx');
    this.output = openSync(outputFile, 'r');
    this.child = spawn(program, words, { env, stdio: ['pipe', sink, 'pipe'], detached: shieldsHelpers() });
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
    // Lets pending writes reach the tool, even when answers are waiting.
    await nextTurn();
    const deadline = performance.now() + SILENCE_MS;
    for (;;) {
      const bytes = readSync(this.output, this.buffer);
      if (bytes > 0) return this.decoder.write(this.buffer.subarray(0, bytes)).replaceAll('\r', '');
      // The tool does not notice that until it exits.
      if (isDiskFull(this.outputFile)) this.ending ??= `had no room for its answers in ${this.outputFile}`;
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

/** A temporary folder, made on first use. */
export class Scratch {
  private folder?: string;
  private count = 0;

  newPath(): string {
    this.folder ??= mkdtempSync(path.join(withRoom(tmpdir()), 'mdtool-symbols-'));
    return path.join(this.folder, String(this.count++));
  }

  remove(): void {
    if (this.folder) rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
