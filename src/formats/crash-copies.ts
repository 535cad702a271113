// A bug report holds one crash in its log and again in a tombstone file, and so can a folder.
import { createHash } from 'node:crypto';
import { agree, byRole, type LogDetails, type MemoryError, type ReadCapture } from '../model/capture.js';
import type { LossKind } from '../model/loss.js';
import { sitesOf, type StackId } from '../model/stack.js';
import { StackTable } from './call-tree-builder.js';

type Log = ReadCapture<'log'>;

/** What a fuller copy of the crash makes good. */
const LOSSES_OF_A_COPY: LossKind[] = ['missing-tombstone', 'cut-report', 'cut-backtrace'];

const isCrash = ({ signal, detector, message }: MemoryError) => (signal ?? detector ?? message) !== undefined;
const stackOf = ({ tree, sites }: Log, stack: StackId) => sitesOf(tree, stack).map((id) => sites[id]!);

interface Copy {
  capture: Log;
  error: MemoryError;
}

const copiesIn = (capture: Log): Copy[] => capture.errors.map((error) => ({ capture, error }));

function areTwins({ capture, error: a }: Copy, { capture: other, error: b }: Copy): boolean {
  if (!isCrash(a) || !isCrash(b)) return a.kind === b.kind && a.address === b.address;
  if (!agree(a.signal, b.signal) || !agree(a.message, b.message) || !agree(a.faultAddress, b.faultAddress))
    return false;
  // With its report, the abort of `abort_on_error` has that report's stack.
  if ([a, b].some(({ cause }) => cause === 'abort_on_error') && a.detector === b.detector) return true;
  const sites = stackOf(other, b.stacks.failure);
  return stackOf(capture, a.stacks.failure).every(({ pc }, index) => (sites[index]?.pc ?? pc) === pc);
}

/** A known cause weighs more than any number of frames. */
function fullnessOf({ capture, error }: Copy): number {
  const frames = Object.values(error.stacks).reduce((sum, stack) => sum + sitesOf(capture.tree, stack).length, 0);
  return frames + (error.kind === 'crash' ? 0 : 1e6);
}

/** One capture with the fuller copy of each error. */
function merged(first: Log, second: Log): Log {
  const copies = copiesIn(first);
  let isImproved = false;
  for (const copy of copiesIn(second)) {
    const twin = copies.findIndex((known) => known.capture === first && areTwins(known, copy));
    if (twin < 0) copies.push(copy);
    else if (fullnessOf(copy) > fullnessOf(copies[twin]!)) {
      copies[twin] = copy;
      isImproved = true;
    }
  }
  const lister = second.blocks > first.blocks ? second : first;
  const [fuller, lesser] = isImproved ? [second, first] : [first, second];
  const table = new StackTable();
  const intern = (capture: Log, stack: StackId) =>
    table.tree.intern(stackOf(capture, stack).map((site) => table.idOf(site)));
  const errors = copies.map(({ capture, error }) => ({
    ...error,
    stacks: byRole((role) => intern(capture, error.stacks[role])),
  }));
  const groups = lister.groups.map((group) => ({ ...group, stack: intern(lister, group.stack) }));
  const details: LogDetails = { ...lesser.details, ...fuller.details };
  if (!first.details.onlyCrashed || !second.details.onlyCrashed) delete details.onlyCrashed;
  const isNew = (kind: LossKind) =>
    !LOSSES_OF_A_COPY.includes(kind) && !fuller.losses.some((loss) => loss.kind === kind);
  return {
    ...lister,
    source: fuller.source,
    program: fuller.program ?? lesser.program,
    details,
    errors,
    groups,
    sites: table.sites,
    tree: table.tree.build(),
    losses: [...fuller.losses, ...lesser.losses.filter(({ kind }) => isNew(kind))],
    notes: [...new Set([...first.notes, ...second.notes])],
    digest: createHash('sha256').update(first.digest).update(second.digest).digest('hex'),
  };
}

export const hasTombstone = (capture: ReadCapture): capture is Log & { pid: number } =>
  capture.kind === 'log' &&
  capture.pid !== null &&
  capture.details.buildFingerprint !== undefined &&
  capture.errors.some(isCrash);

/** Whether `stored` has all that `capture` tells, as a tombstone's text has of its protobuf twin. */
export function holdsAllOf(stored: Log, capture: Log): boolean {
  const [known, told] = [stored.details, capture.details];
  if (known.buildFingerprint !== told.buildFingerprint || !agree(known.crashTime, told.crashTime)) return false;
  const isHeld = (copy: Copy) =>
    copiesIn(stored).some((twin) => areTwins(twin, copy) && fullnessOf(twin) >= fullnessOf(copy));
  return capture.blocks <= stored.blocks && copiesIn(capture).every(isHeld);
}

/** Holds the captures of crashed processes until all members have been read. `Member` is where one came from. */
export class CrashCopies<Member> {
  readonly held: { capture: ReadCapture; member: Member }[] = [];
  private readonly byPid = new Map<number, { capture: Log; member: Member }[]>();

  /** False for a capture that can be stored at once. Logs and scans wait behind a crash, to keep their order. */
  hold(capture: ReadCapture, member: Member): boolean {
    if (capture.kind !== 'log' || capture.pid === null || !capture.errors.some(isCrash)) {
      const waits = this.held.length > 0 && (capture.kind === 'log' || capture.kind === 'unreachable');
      if (waits) this.held.push({ capture, member });
      return waits;
    }
    const crashes = copiesIn(capture).filter(({ error }) => isCrash(error));
    const ofPid = this.byPid.get(capture.pid) ?? [];
    const isCopy = (known: Copy) => isCrash(known.error) && crashes.some((crash) => areTwins(known, crash));
    const twin = ofPid.find((known) => known.member !== member && copiesIn(known.capture).some(isCopy));
    if (twin) twin.capture = merged(twin.capture, capture);
    else {
      const entry = { capture, member };
      this.held.push(entry);
      this.byPid.set(capture.pid, [...ofPid, entry]);
    }
    return true;
  }
}
