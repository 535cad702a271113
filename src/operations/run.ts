import { accessSync, constants } from 'node:fs';
import path from 'node:path';
import { Readable } from 'node:stream';
import type { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { isDiskFull, mountPointOf } from '../base/disk.js';
import { maskedName, maskedWords } from '../base/secrets.js';
import { UserError } from '../base/user-error.js';
import { chooseOptions, hasOption, planOptions } from '../debug-options/for-run.js';
import { nativeLogFormat } from '../formats/index.js';
import { requireLinux } from '../host/build.js';
import { inspectProgram, type Executable } from '../host/inspect-program.js';
import { launch, tryOptions, type Finished } from '../host/launch.js';
import { products } from '../host/products.js';
import { RunFolder } from '../host/run-folder.js';
import type { CaptureId, ProcessEnding } from '../model/capture.js';
import type { CheckResult } from '../model/check.js';
import type { RunResult } from '../model/documents.js';
import type { Loss } from '../model/loss.js';
import { reportJson } from '../reports/exports/json.js';
import { wantsColor } from '../reports/terminal.js';
import type { WatchedSeries } from '../reports/text/run-series.js';
import { notStoredText, runText, runWarnings, signalHint, type NotStored } from '../reports/text/run.js';
import { StoreError, type Store } from '../store/store.js';
import { checker, type CheckOptions } from './check.js';
import { foldCaptures } from './report.js';
import { writeStream } from './shared/output.js';
import { storeRun } from './shared/store-run.js';
import { withStore, withStoreOrMemory, type OperationOptions } from './shared/with-store.js';
import { builtProduct } from './shim.js';

const SCANS_AT_EXIT = /^check_unreachable_on_exit$/;
const LOGS_CONTENTS = /^log_contents$/;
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
  /** Keeps the first 32 bytes of each leak, and with `everyMs` previews of the heap's text. They may hold secrets. */
  contents?: boolean;
  /** Sends the program's standard output to standard error. */
  divertOutput?: boolean;
  /** Takes a heap snapshot of the run's largest process at this interval, and tells `onMessage` what grew. */
  everyMs?: number;
}

/** A run that is over, with what was read from its captures while the store was open. */
export interface FinishedRun<Findings = unknown> {
  result: RunResult;
  findings: Findings;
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
  await nativeLogFormat.read(
    { name: 'the log', head: '', chunks: Readable.from([log]) },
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

/** `lockWaitMs` is how long a locked database is waited for, once the program has ended. */
async function runAndRead<Findings>(
  command: string[],
  options: RunOptions & { lockWaitMs?: number },
  read: (store: Store, ids: CaptureId[], losses: Loss[]) => Promise<Findings> | Findings,
): Promise<FinishedRun<Findings>> {
  requireLinux();
  const [name] = command;
  if (!name) throw new UserError('Name a program to run: mdtool run -- PROGRAM...');
  const checks = chooseOptions(options.options);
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
  const start = () =>
    launch({
      launcher,
      command,
      settings: {
        LD_PRELOAD: [folder.forEveryUser(shim), process.env.LD_PRELOAD].filter(Boolean).join(':'),
        LIBC_DEBUG_MALLOC_OPTIONS: planOptions(checks, folder.pathForShim, options.contents),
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
    keepsContents: options.contents === true || hasOption(checks, LOGS_CONTENTS),
    endedBadly: finished.ending.status !== 0,
    endings: endingsOf(finished),
    logWasRemoved: wasRemoved,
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
      const ids = outcome.captures.map(({ id }) => id);
      return { ...outcome, ids, findings: await read(store, ids, outcome.losses) };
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
      captures: stored.ids,
      ...(watched && { heap: series.map(({ growth }) => growth) }),
      folder: isKept ? folder.path : null,
      ...(fullDisk && { fullDisk }),
      notes: [...stored.notes, ...(watched?.notes ?? [])],
      losses: stored.losses,
    },
    findings: stored.findings,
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
  return requireStored(await runAndRead(command, options, () => null));
}

/** Runs a program, and judges the captures of that run alone. */
export async function runAndCheck(
  command: string[],
  options: RunOptions & CheckOptions = {},
): Promise<{ run: RunResult; check: CheckResult }> {
  const finished = await runForVerdict(command, options);
  return { run: requireStored(finished), check: finished.findings };
}

/** Gives the verdict also if nothing can be stored. */
export async function runForVerdict(
  command: string[],
  options: RunOptions & CheckOptions,
): Promise<FinishedRun<CheckResult>> {
  return runAndRead(command, options, await checker(options));
}

/** Gives the captures also if they cannot be stored. */
export function runForFindings(command: string[], options: RunOptions): Promise<FinishedRun<FoldedCapture[]>> {
  return runAndRead(command, options, (store, ids) => (ids.length === 0 ? [] : foldCaptures(store, ids, options)));
}

/** Prints a run's findings: text on standard error, or the document of `report --format json` on standard output. */
export async function writeFindings(
  finished: FinishedRun<FoldedCapture[]>,
  options: OperationOptions & { json?: boolean; top?: number },
): Promise<void> {
  const { result, findings: captures, notStored } = finished;
  if (options.json) await writeStream(process.stdout, reportJson(captures, { heap: result.heap, notStored }));
  else
    await writeStream(
      process.stderr,
      runText(result, captures, {
        top: options.top,
        color: wantsColor(process.stderr, process.env),
        hasSeries: result.heap !== undefined,
      }),
    );
  await writeSeries(finished, options);
  writeWarnings(finished, options);
}

/** Prints on standard error what grew during a run with `everyMs`. */
export async function writeSeries({ series }: FinishedRun, { top }: { top?: number }): Promise<void> {
  if (series.length === 0) return;
  const { runSeriesText } = await import('../reports/text/run-series.js');
  await writeStream(process.stderr, runSeriesText(series, { top, color: wantsColor(process.stderr, process.env) }));
}

export function writeWarnings({ result, notStored }: FinishedRun, { onMessage }: OperationOptions): void {
  const warnings = [...runWarnings(result), ...(notStored ? notStoredText(notStored).split('\n') : [])];
  for (const warning of warnings) onMessage?.(`mdtool: ${warning}`);
}
