import { accessSync, constants } from 'node:fs';
import path from 'node:path';
import { Readable } from 'node:stream';
import { isDiskFull, mountPointOf } from '../base/disk.js';
import { maskedName, maskedWords } from '../base/secrets.js';
import { UserError } from '../base/user-error.js';
import { chooseOptions, hasOption, planOptions } from '../debug-options/for-run.js';
import { textFormat } from '../formats/index.js';
import { requireLinux } from '../host/build.js';
import { inspectProgram, inspectStarted, type Executable } from '../host/inspect-program.js';
import { launch, tryOptions } from '../host/launch.js';
import { products } from '../host/products.js';
import { RunFolder } from '../host/run-folder.js';
import { beginLog, endLog, takeArguments } from '../host/run-log.js';
import type { CheckResult } from '../model/check.js';
import type { RunResult } from '../model/documents.js';
import type { WatchedSeries } from '../reports/text/run-series.js';
import { notStoredText, signalHint, type NotStored } from '../reports/text/run.js';
import { StoreError, type Store } from '../store/store.js';
import { checker, type CheckOptions } from './check.js';
import { judge, type Judged } from './report.js';
import { applySymbols } from './shared/select.js';
import { storeRun } from './shared/store-run.js';
import { withStore, withStoreOrMemory, type OperationOptions } from './shared/with-store.js';
import { builtProduct } from './shim.js';

const LOGS_CONTENTS = /^log_contents$/;
const NEEDS_SIGNAL = /_on_sig(nal)?$/;
/** What it writes is in the log alone, and no capture holds it. */
const LOGS_STATISTICS = /^log_allocator_stats_/;

export interface RunOptions extends OperationOptions {
  /** Globs for the names of the programs to check. The others run at full speed. */
  programs?: string[];
  /** malloc debug's options. Else LIBC_DEBUG_MALLOC_OPTIONS, else the default checks. */
  options?: string;
  /** More options, which add to those. */
  with?: string[];
  /** A folder to keep the log, dumps and traces in. */
  keep?: string;
  /** Keeps the first 32 bytes of each leak, and with `everyMs` previews of the heap's text. They may hold secrets. */
  contents?: boolean;
  /** Sends the program's standard output to standard error. */
  divertOutput?: boolean;
  /** Takes a heap snapshot of the run's largest process at this interval, and tells `onMessage` what grew. */
  everyMs?: number;
}

/** A run that is over, with what was read from its captures while the store was open. */
export interface FinishedRun {
  result: RunResult;
  judged: Judged;
  series: WatchedSeries[];
  /** With this, the ids of the captures are not the database's. */
  notStored?: NotStored;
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

/** A lock is no reason to wait or to refuse: it may be gone when the program ends. */
function unlessLocked(error: unknown): void {
  if (!(error instanceof StoreError && error.isLocked)) throw error;
}

/** What is taken for the program can be a setting such as `TOKEN=x`, or a whole command in quotes. */
function inspectDiscreetly(command: string[], programs: string[]): Executable {
  const name = command[0]!;
  try {
    return inspectProgram(command, programs);
  } catch (error) {
    throw error instanceof UserError ? new UserError(error.message.replaceAll(name, () => maskedName(name))) : error;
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
  await textFormat.read(
    { name: 'the log', head: '', chunks: Readable.from([log]) },
    {
      ...{ trace: ignore, alsoRead: ignore, note: ignore },
      capture: ({ losses }) => (complaint = losses[0]?.detail ?? complaint),
      loss: ({ kind, detail }) => (complaint = kind === 'bad-option' ? detail! : complaint),
    },
  );
  throw new UserError(`Bad options: ${complaint}\n\`mdtool run --help\` names the usual ones.`);
}

/**
 * Gives the findings also if they cannot be stored. `lockWaitMs` is how long a locked database is waited for, once the
 * program has ended.
 */
export async function runToEnd(command: string[], options: RunOptions & { lockWaitMs?: number }): Promise<FinishedRun> {
  requireLinux();
  const [name] = command;
  if (!name) throw new UserError('Name a program to run: mdtool run -- PROGRAM...');
  const checks = chooseOptions(options.options, options.with);
  const { programs = [], everyMs } = options;
  if (programs.some((glob) => !/^.+$/.test(glob)))
    throw new UserError("--program takes a name or a glob, such as 'test_*'.");
  const executable = inspectDiscreetly(command, programs);
  await withStore(options, requireUsable, { lockWaitMs: 0 }).catch(unlessLocked);
  const { shim, launcher } = await buildFor(executable, options);
  await requireGoodOptions(launcher, shim, checks, executable);
  const watcher =
    everyMs === undefined
      ? undefined
      : await (await import('./shared/watch-run.js')).RunWatcher.prepare({ ...options, everyMs, programs });

  const folder = new RunFolder(options.keep);
  const log = path.join(folder.pathForShim, folder.logName);
  beginLog(log);
  const start = () =>
    launch({
      launcher,
      command,
      settings: {
        LD_PRELOAD: [folder.forEveryUser(shim), process.env.LD_PRELOAD].filter(Boolean).join(':'),
        LIBC_DEBUG_MALLOC_OPTIONS: planOptions(checks, folder.pathForShim, options.contents),
        MDTOOL_LOG: log,
        MDTOOL_ARGUMENTS: folder.argumentsFile,
        MDTOOL_PROGRAMS: programs.join('\n'),
        ...(watcher && { MDTOOL_TRACER: String(process.pid) }),
      },
      divertOutput: options.divertOutput,
      onStart: (pid, launcherPid) => {
        watcher?.start(launcherPid, log);
        if (hasOption(checks, NEEDS_SIGNAL)) options.onMessage?.(signalHint(name, pid, checks));
      },
    });
  const { result: launched, wasRemoved } = await folder.watchingLog(start).catch(async (error: unknown) => {
    await watcher?.finish(name);
    folder.release();
    throw error;
  });
  const { livingPids: running, ...finished } = launched;
  const { pid, ending } = finished;
  const status = ending.signal ? { signal: ending.signal.number } : { status: ending.status };
  await endLog(log, { pid, ...status, running, wasLogRemoved: wasRemoved });
  const argumentsOf = takeArguments(folder.argumentsFile);
  const watched = await watcher?.finish(name);

  const staysInUse = finished.stillRunning.length > 0;
  const isWanted = options.keep !== undefined || staysInUse || hasOption(checks, LOGS_STATISTICS);
  const facts = {
    pid,
    argumentsOf,
    inspect: inspectStarted(executable),
    keepsContents: options.contents === true || hasOption(checks, LOGS_CONTENTS),
    sourceOf: (file: string) =>
      !isWanted && path.dirname(file) === folder.pathForShim ? `a run of ${name}` : folder.nameOf(file),
  };
  const fullDisk = isDiskFull(log) && mountPointOf(log);
  if (!staysInUse) folder.releaseShim();
  const cleanUp = (isKept: boolean) => {
    if (!staysInUse && (!isKept || options.keep !== undefined)) folder.release();
  };
  const { result: stored, failure } = await withStoreOrMemory(
    options,
    async (store) => {
      const outcome = await storeRun(store, log, facts, options);
      await applySymbols(store, outcome.selection.ids, options);
      return { ...outcome, judged: judge(store, outcome.selection, options) };
    },
    options.lockWaitMs,
  ).catch((error: unknown) => {
    // Bad symbols, which are read once the captures are stored.
    if (error instanceof UserError) cleanUp(isWanted);
    throw error;
  });
  const isKept = isWanted || stored.failed || failure !== undefined;
  cleanUp(isKept);
  const series = watched?.heap ?? [];
  return {
    result: {
      command: maskedWords(command),
      options: checks,
      programs,
      ...finished,
      // The kernel's name for a process can be the start of its title.
      stillRunning: finished.stillRunning.map(({ pid, program }) => ({ pid, program: maskedName(program) })),
      captures: stored.selection.ids,
      ...(watched && { heap: series.map(({ growth }) => growth) }),
      folder: isKept ? folder.path : null,
      ...(fullDisk && { fullDisk }),
      notes: [...stored.notes, ...(watched?.notes ?? [])],
      losses: stored.selection.losses,
    },
    judged: stored.judged,
    series,
    ...(failure && { notStored: { cause: failure.message, log: folder.nameOf(log) } }),
  };
}

/** A caller of the library would go on to ask the database for the captures. */
function requireStored({ result, notStored }: FinishedRun): RunResult {
  if (notStored) throw new UserError(notStoredText(notStored));
  return result;
}

/** Runs a program under the shim, with this process's streams and signals, and stores all that it wrote. */
export async function run(command: string[], options: RunOptions = {}): Promise<RunResult> {
  return requireStored(await runToEnd(command, options));
}

/** Runs a program, and judges the captures of that run alone. */
export async function runAndCheck(
  command: string[],
  options: RunOptions & CheckOptions = {},
): Promise<{ run: RunResult; check: CheckResult }> {
  const applyPolicy = await checker(options);
  const finished = await runToEnd(command, options);
  return { run: requireStored(finished), check: applyPolicy(finished.judged) };
}
