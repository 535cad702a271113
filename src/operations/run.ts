import { accessSync, constants } from 'node:fs';
import path from 'node:path';
import { Readable } from 'node:stream';
import { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { UserError } from '../base/user-error.js';
import { chooseOptions, hasOption, planOptions } from '../debug-options/for-run.js';
import { nativeLogFormat } from '../formats/index.js';
import { requireLinux } from '../host/build.js';
import { inspectProgram, type Executable } from '../host/inspect-program.js';
import { launch, tryOptions, type Finished } from '../host/launch.js';
import { products } from '../host/products.js';
import { RunFolder } from '../host/run-folder.js';
import { sourceFiles } from '../input/source-files.js';
import type { ProcessEnding } from '../model/capture.js';
import type { CheckResult } from '../model/check.js';
import type { RunResult } from '../model/documents.js';
import { reportJson } from '../reports/exports/json.js';
import { wantsColor } from '../reports/terminal.js';
import { runText, runWarnings, signalHint } from '../reports/text/run.js';
import type { Store } from '../store/store.js';
import { checker, type CheckOptions } from './check.js';
import { foldCaptures } from './report.js';
import { writeStream } from './shared/output.js';
import { storeRun } from './shared/store-run.js';
import { withStore, type OperationOptions } from './shared/with-store.js';
import { builtProduct } from './shim.js';

const SCANS_AT_EXIT = /^check_unreachable_on_exit$/;
const NEEDS_SIGNAL = /_on_sig(nal)?$/;
/** What it writes is in the log alone, and no capture holds it. */
const LOGS_STATISTICS = /^log_allocator_stats_/;

export interface RunOptions extends OperationOptions {
  /** Globs for the names of the programs to check. The others run at full speed. */
  programs?: string[];
  /** malloc debug's options. Else LIBC_DEBUG_MALLOC_OPTIONS, else the default checks. */
  options?: string;
  /** A folder to keep the log, dumps and traces in. */
  keep?: string;
  /** Sends the program's standard output to standard error. */
  divertOutput?: boolean;
  /** Takes a heap snapshot of the run's largest process at this interval, and tells `onMessage` what grew. */
  everyMs?: number;
}

/** A bad database is refused before a long run. None is created yet, since the program would see the file. */
function requireUsable(store: Store): void {
  if (store.exists) store.hasCapture(0);
  try {
    accessSync(store.exists ? store.path : path.dirname(store.path), constants.W_OK);
  } catch {
    throw new UserError(`The database ${store.path} cannot be written. Name another with --db.`);
  }
}

async function buildFor({ flags, title }: Executable, options: OperationOptions) {
  try {
    const shim = await builtProduct(products.shim, options, flags);
    return { shim, launcher: await builtProduct(products.launcher, {}, flags) };
  } catch (error) {
    if (flags.length === 0 || !(error instanceof UserError)) throw error;
    throw new UserError(`${title} needs a 32-bit shim, and so a package such as g++-multilib. ${error.message}`);
  }
}

/** The shim is the only judge of the options. */
async function requireGoodOptions(launcher: string, shim: string, checks: string, executable: Executable) {
  const log = tryOptions(launcher, shim, checks, executable);
  if (log === null) return;
  let complaint = log.toString().trim();
  const ignore = () => undefined as never;
  await nativeLogFormat.read(
    { name: 'the log', head: '', chunks: Readable.from([log]), damage: null },
    {
      ...{ capture: ignore, trace: ignore, alsoRead: ignore, note: ignore },
      loss: ({ kind, detail }) => (complaint = kind === 'bad-option' ? detail! : complaint),
    },
  );
  throw new UserError(`Bad options: ${complaint}\n\`mdtool run --help\` names the usual ones.`);
}

function endingsOf({ pid, ending, stillRunning }: Finished): Map<number, ProcessEnding> {
  const endings = new Map<number, ProcessEnding>(stillRunning.map((one) => [one.pid, { how: 'running' }]));
  return endings.set(pid, ending.signal ? { how: 'killed', signal: ending.signal.name } : { how: 'exited' });
}

/** Runs a program under the shim, with this process's streams and signals, and stores all that it wrote. */
export async function run(command: string[], options: RunOptions = {}): Promise<RunResult> {
  requireLinux();
  const [name] = command;
  if (!name) throw new UserError('Name a program to run: mdtool run -- PROGRAM...');
  const checks = chooseOptions(options.options);
  const { programs = [], everyMs } = options;
  if (programs.some((glob) => !/^.+$/.test(glob)))
    throw new UserError("--program takes a name or a glob, such as 'test_*'.");
  const executable = inspectProgram(name, programs);
  await withStore(options, requireUsable);
  const { shim, launcher } = await buildFor(executable, options);
  await requireGoodOptions(launcher, shim, checks, executable);
  const watcher =
    everyMs === undefined
      ? undefined
      : await (await import('./shared/watch-run.js')).RunWatcher.prepare({ ...options, everyMs, programs });

  const folder = new RunFolder(options.keep);
  const log = path.join(folder.pathForShim, folder.logName);
  const start = () =>
    launch({
      launcher,
      command,
      settings: {
        LD_PRELOAD: [folder.forEveryUser(shim), process.env.LD_PRELOAD].filter(Boolean).join(':'),
        LIBC_DEBUG_MALLOC_OPTIONS: planOptions(checks, folder.pathForShim),
        MDTOOL_LOG: log,
        MDTOOL_PROGRAMS: programs.join('\n'),
        ...(watcher && { MDTOOL_TRACER: String(process.pid) }),
      },
      divertOutput: options.divertOutput,
      onStart: (pid, launcherPid) => {
        watcher?.start(launcherPid, log);
        if (hasOption(checks, NEEDS_SIGNAL)) options.onMessage?.(signalHint(name, pid, checks));
      },
    });
  const { result: finished, wasRemoved } = await folder.watchingLog(start).catch(async (error: unknown) => {
    await watcher?.finish(name);
    folder.release();
    throw error;
  });
  const watched = await watcher?.finish(name);

  const staysInUse = finished.stillRunning.length > 0;
  const isWanted = options.keep !== undefined || staysInUse || hasOption(checks, LOGS_STATISTICS);
  const facts = {
    pid: finished.pid,
    scansAtExit: hasOption(checks, SCANS_AT_EXIT),
    endedBadly: finished.ending.status !== 0,
    endings: endingsOf(finished),
    logWasRemoved: wasRemoved,
    sourceOf: (file: string) =>
      !isWanted && path.dirname(file) === folder.pathForShim ? `a run of ${name}` : folder.nameOf(file),
  };
  const { captures, notes, losses, failed } = await storeRun(log, facts, options);
  const isKept = isWanted || failed;
  if (!staysInUse) folder.releaseShim();
  if (!staysInUse && (!isKept || options.keep !== undefined)) folder.release();
  const ids = captures.map(({ id }) => id);
  return {
    command,
    options: checks,
    programs,
    ...finished,
    captures: ids,
    ...(watched && { heap: watched.heap }),
    folder: isKept ? folder.path : null,
    notes: [...notes, ...(watched?.notes ?? [])],
    losses,
  };
}

/** Runs a program, and judges the captures of that run alone. */
export async function runAndCheck(
  command: string[],
  options: RunOptions & CheckOptions = {},
): Promise<{ run: RunResult; check: CheckResult }> {
  const judge = await checker(options);
  const result = await run(command, options);
  return { run: result, check: await judge(result.captures, result.losses) };
}

/** Prints a run's findings: text on standard error, or the document of `report --format json` on standard output. */
export async function writeFindings(
  result: RunResult,
  options: OperationOptions & { json?: boolean; top?: number },
): Promise<void> {
  const captures =
    result.captures.length === 0
      ? []
      : await withStore(options, (store) => foldCaptures(store, result.captures, options));
  if (options.json) await writeStream(process.stdout, reportJson(captures, { heap: result.heap }));
  else
    await writeStream(
      process.stderr,
      runText(result, captures, {
        top: options.top,
        color: wantsColor(process.stderr, process.env),
        hasSeries: result.heap !== undefined,
      }),
    );
  await writeSeries(result, options);
  writeWarnings(result, options);
}

/** Prints on standard error what grew during a run with `everyMs`. */
export async function writeSeries(
  { heap = [] }: RunResult,
  options: OperationOptions & { top?: number },
): Promise<void> {
  if (heap.length === 0) return;
  const { mostTelling, runSeriesText } = await import('../reports/text/run-series.js');
  const shown = await withStore(options, (store) =>
    mostTelling(heap).flatMap((series) => {
      const { id } = series.snapshots.at(-1)!;
      // The program may have removed the database, and its status must still come through.
      const isStored = store.exists && store.hasCapture(id) && store.describeCapture(id).kind === 'heap';
      return isStored ? [{ series, last: new FoldedCapture(store.loadCapture(id), sourceFiles()) }] : [];
    }),
  );
  const color = wantsColor(process.stderr, process.env);
  await writeStream(process.stderr, runSeriesText(shown, heap.length, { top: options.top, color }));
}

export function writeWarnings(result: RunResult, { onMessage }: OperationOptions): void {
  for (const warning of runWarnings(result)) onMessage?.(`mdtool: ${warning}`);
}
