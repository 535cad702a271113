// What becomes of the files that a program wrote under the shim.
import { UserError } from '../../base/user-error.js';
import { locateWritten } from '../../host/run-folder.js';
import type { CaptureListing, ProcessEnding, ReadCapture } from '../../model/capture.js';
import type { WrittenFile } from '../../model/documents.js';
import { hasLoss, lossOf, type Loss } from '../../model/loss.js';
import { sitesOf, type Site } from '../../model/stack.js';
import { recordInput } from '../../store/amend-captures.js';
import { StoreError, type Store } from '../../store/store.js';
import { ingestFile } from './ingest-file.js';
import { nameQuietly } from './name-captures.js';
import type { OperationOptions } from './with-store.js';

/** What the files do not say. */
export interface RunFacts {
  /** Of the process that the user's command became. */
  pid: number;
  scansAtExit: boolean;
  /** The user asked for the first bytes of leaks. A program can also log them of its own accord. */
  keepsContents: boolean;
  /** By a signal, or with a status other than 0. */
  endedBadly: boolean;
  /** By pid, of the processes that `run` could see. */
  endings: Map<number, ProcessEnding>;
  logWasRemoved: boolean;
  /** What a file's captures are said to come from, which is not the file if that will be removed. */
  sourceOf: (file: string) => string;
}

/** Where a scan at exit tells what leaked, a log's own list is not shown. */
const hasFindings = ({ errorCount, blocks, details }: CaptureListing) =>
  errorCount > 0 ||
  (blocks > 0 && !details.scannedAtExit) ||
  details.hasStacks ||
  (details.largestReachable && !details.systemChild);

const SYSTEM_FILE = /^(?:\/usr)?\/(?:s?bin|lib\w*)\/|^\/(?:nix\/store|snap)\//;

/** The stacks of what is still reachable have no say in a verdict. */
function sitesOfFindings({ details, sites, tree, groups }: ReadCapture): Site[] {
  if (!details.largestReachable) return sites;
  return groups.flatMap(({ stack }) => sitesOf(tree, stack).map((site) => sites[site]!));
}

/** Tells the tools of a build from the user's programs. Give it a run's captures in order. */
class SystemChildren {
  private readonly isSystem = new Map<string | null, boolean>();

  constructor(private readonly rootPid: number) {}

  includes(capture: ReadCapture): boolean {
    const {
      pid,
      program,
      details: { executable },
    } = capture;
    // Scans and forked copies go by the name of the program that they belong to.
    if (executable) this.isSystem.set(program, pid !== this.rootPid && SYSTEM_FILE.test(executable));
    // An interpreter that leaks in the user's library is the user's concern.
    const hasUserCode = sitesOfFindings(capture).some(
      ({ library }) => library?.startsWith('/') && !SYSTEM_FILE.test(library),
    );
    return pid !== this.rootPid && this.isSystem.get(program) === true && !hasUserCode;
  }
}

function completed(capture: ReadCapture, origin: WrittenFile, facts: RunFacts, system: SystemChildren): ReadCapture {
  const pid = capture.pid ?? origin.pid;
  const details = { ...capture.details };
  if (hasLoss(capture, 'no-exit-checks', 'exit-checks-skipped')) {
    if (facts.scansAtExit && !details.scannedAtExit) details.missedExitScan = true;
    if (facts.endedBadly) details.runFailed = true;
    const ending = pid === null ? undefined : facts.endings.get(pid);
    if (ending) details.ending = ending;
  }
  if (origin.pid === null && system.includes(capture)) details.systemChild = true;
  const program = capture.program ?? origin.program;
  const losses = [...capture.losses, ...origin.losses];
  if (!facts.keepsContents) for (const group of capture.groups) delete group.contents;
  return { ...capture, source: facts.sourceOf(origin.file), pid, program, details, losses };
}

/** Stores the log, and then the files that it names. One bad file does not stop the others. */
export async function storeRun(store: Store, log: string, facts: RunFacts, options: OperationOptions) {
  const outcome = { captures: [] as CaptureListing[], notes: [] as string[], losses: [] as Loss[], failed: false };
  const written: WrittenFile[] = [];
  const system = new SystemChildren(facts.pid);
  const repeats = new Map<string, number>();
  const take = async (origin: WrittenFile) => {
    try {
      const { ingested } = await ingestFile(store, origin.file, {
        ...options,
        // A path on Linux can be any bytes, which is no reason to refuse what the shim wrote.
        encoding: 'utf-8',
        repeats,
        complete: (capture) => completed(capture, origin, facts, system),
        onWritten: (file) => written.push(file),
      });
      for (const capture of ingested.captures) outcome.captures.push(capture);
      if (ingested.lines > 0) outcome.notes.push(...ingested.notes);
      outcome.losses.push(...ingested.losses);
    } catch (error) {
      if (!(error instanceof UserError) || error instanceof StoreError) throw error;
      const loss = lossOf('skipped-file', { subject: origin.file, detail: error.message });
      outcome.notes.push(error.message);
      outcome.losses.push(loss);
      outcome.failed = true;
      await store.transaction(() => {
        recordInput(store, null, { losses: [loss], sequences: [] });
      });
    }
  };
  await take({ file: log, pid: null, program: null, losses: facts.logWasRemoved ? [lossOf('removed-log')] : [] });
  for (const origin of locateWritten(written)) await take(origin);
  const withFindings = outcome.captures.filter(hasFindings).map(({ id }) => id);
  if (withFindings.length > 0) await nameQuietly(store, withFindings);
  return outcome;
}
