// What becomes of the files that a program wrote under the shim.
import { isStillAllocated } from '../../analysis/verdict.js';
import { UserError } from '../../base/user-error.js';
import type { RunKnowledge } from '../../formats/format.js';
import { locateWritten } from '../../host/run-folder.js';
import { detailsOf, type CaptureListing, type ReadCapture } from '../../model/capture.js';
import type { WrittenFile } from '../../model/documents.js';
import { lossOf } from '../../model/loss.js';
import { sitesOf } from '../../model/stack.js';
import { inputLossSentence } from '../../reports/wording/losses.js';
import { recordInput } from '../../store/amend-captures.js';
import { StoreError, type Store } from '../../store/store.js';
import { ingestFile, type ReadFile } from './ingest-file.js';
import { nameQuietly } from './name-captures.js';
import { selectionOf } from './select.js';
import type { OperationOptions } from './with-store.js';

/** What the files do not say. */
export interface RunFacts extends RunKnowledge {
  /** Of the process that the user's command became. */
  pid: number;
  /** The user asked for the first bytes of leaks. A program can also log them of its own accord. */
  keepsContents: boolean;
  /** What a file's captures are said to come from, which is not the file if that will be removed. */
  sourceOf: (file: string) => string;
}

/** Whether a report of the run shows stacks of it. */
function showsStacks(capture: CaptureListing): boolean {
  if (capture.kind === 'trace') return capture.details.hasStacks === true;
  if (capture.kind === 'unreachable' && capture.details.largestReachable && !capture.details.systemChild) return true;
  return capture.errorCount > 0 || (capture.blocks > 0 && !isStillAllocated(capture));
}

const SYSTEM_FILE = /^(?:\/usr)?\/(?:s?bin|lib\w*)\/|^\/(?:nix\/store|snap)\//;

/** Tells the tools of a build from the user's programs. An interpreter that leaks in the user's library is no tool. */
function isOfSystemChild({ kind, pid, process, sites, tree, groups }: ReadCapture, rootPid: number): boolean {
  if (pid === rootPid || !SYSTEM_FILE.test(process?.executable ?? '')) return false;
  // The stacks of what is still reachable have no say.
  const ofFindings =
    kind === 'log' ? sites : groups.flatMap(({ stack }) => sitesOf(tree, stack).map((id) => sites[id]!));
  return ofFindings.every(({ library }) => !library?.startsWith('/') || SYSTEM_FILE.test(library));
}

function completed(capture: ReadCapture, origin: WrittenFile, facts: RunFacts): ReadCapture {
  const details = detailsOf(capture, 'log', 'unreachable');
  if (details && isOfSystemChild(capture, facts.pid)) details.systemChild = true;
  if (!facts.keepsContents) for (const group of capture.groups) delete group.contents;
  return {
    ...capture,
    pid: capture.pid ?? origin.pid,
    program: capture.program ?? origin.program,
    process: capture.process ?? origin.process,
    losses: [...capture.losses, ...origin.losses],
  };
}

/** Stores the log, and then the files that it names. One bad file does not stop the others. */
export async function storeRun(store: Store, log: string, facts: RunFacts, options: OperationOptions) {
  const files: Omit<ReadFile, 'ingested'>[] = [];
  const captures: CaptureListing[] = [];
  const notes: string[] = [];
  let failed = false as boolean;
  const written: WrittenFile[] = [];
  const repeats = new Map<string, number>();
  const take = async (origin: WrittenFile) => {
    try {
      const { ingested, ...file } = await ingestFile(store, origin.file, {
        ...options,
        // The shim writes paths as they are, and one that is not UTF-8 is no reason to refuse its log.
        encoding: 'utf-8',
        repeats,
        source: facts.sourceOf(origin.file),
        run: facts,
        complete: (capture) => completed(capture, origin, facts),
        onWritten: (one) => written.push(one),
      });
      files.push(file);
      for (const capture of ingested.captures) captures.push(capture);
      // Why a log has no captures is for `run` to say.
      notes.push(...(ingested.captures.length > 0 ? ingested.notes : ingested.losses.map(inputLossSentence)));
    } catch (error) {
      if (!(error instanceof UserError) || error instanceof StoreError) throw error;
      const record = {
        losses: [lossOf('skipped-file', { subject: origin.file, detail: error.message })],
        sequences: [],
      };
      files.push({ record, processIds: [] });
      notes.push(error.message);
      failed = true;
      await store.transaction(() => {
        recordInput(store, null, record);
      });
    }
  };
  await take({ file: log, pid: null, program: null, losses: [] });
  for (const origin of locateWritten(written)) await take(origin);
  const withStacks = captures.filter(showsStacks).map(({ id }) => id);
  if (withStacks.length > 0) await nameQuietly(store, withStacks);
  const ids = captures.map(({ id }) => id);
  return { selection: selectionOf(store, ids, files), notes, failed };
}
