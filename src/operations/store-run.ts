// What becomes of the files that a program wrote under the shim.
import type { CaptureListing, ProcessEnding } from '../model/capture.js';
import { UserError } from '../model/user-error.js';
import { amendCaptures } from '../store/amend-captures.js';
import { ingestFile } from './ingest.js';
import { nameQuietly } from './name-captures.js';
import { withStore, type OperationOptions } from './options.js';

export interface RunFile {
  file: string;
  /** What its captures are said to come from, which is not the file if that will be removed. */
  source: string;
  /** Of the process that wrote it. Null for the log, which all of them share. */
  pid: number | null;
}

/** What the files do not say. */
export interface RunFacts {
  scansAtExit: boolean;
  /** By a signal, or with a status other than 0. */
  endedBadly: boolean;
  /** By pid, of the processes that `run` could see. */
  endings: Map<number, ProcessEnding>;
}

/** Where a scan at exit tells what leaked, a log's own list is not shown. */
const hasFindings = ({ errorCount, blocks, details }: CaptureListing) =>
  errorCount > 0 || (blocks > 0 && !details.scannedAtExit) || details.hasStacks;

function completed(capture: CaptureListing, origin: RunFile, facts: RunFacts, earlier: CaptureListing[]) {
  const pid = capture.pid ?? origin.pid;
  // After `exec`, a pid has a log for each of its programs.
  const program = capture.program ?? earlier.findLast((one) => one.kind === 'log' && one.pid === pid)?.program ?? null;
  const details = { ...capture.details };
  if (capture.kind === 'log' && facts.scansAtExit && !details.scannedAtExit) {
    details.missedExitScan = true;
    if (facts.endedBadly) details.runFailed = true;
    const ending = pid === null ? undefined : facts.endings.get(pid);
    if (ending) details.ending = ending;
  }
  return { ...capture, source: origin.source, pid, program, details };
}

/** The log comes first among `files`, since it names the processes. One bad file does not stop the others. */
export async function storeRun(files: RunFile[], facts: RunFacts, options: OperationOptions) {
  const outcome = { captures: [] as CaptureListing[], notes: [] as string[], failed: false };
  for (const origin of files) {
    try {
      await withStore(options, async (store) => {
        const { captures, notes } = await ingestFile(store, origin.file, options);
        const added = captures.filter(({ isNew }) => isNew);
        await amendCaptures(
          store,
          added.map((capture) => completed(capture, origin, facts, outcome.captures)),
        );
        outcome.captures.push(...captures);
        outcome.notes.push(...notes);
      });
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      outcome.notes.push(error.message);
      outcome.failed = true;
    }
  }
  const withFindings = outcome.captures.filter(hasFindings).map(({ id }) => id);
  if (withFindings.length > 0) await withStore(options, (store) => nameQuietly(store, withFindings));
  return outcome;
}
