// One finding is shown once, however many processes have it.
import type { CaptureSummary } from '../model/capture.js';
import type { ErrorReport } from '../model/report.js';
import { formatBytes, formatCount, plural } from './units.js';

type Process = Pick<CaptureSummary, 'kind' | 'source' | 'pid' | 'program'>;

export const LEAVE_OUT_ADVICE = "`--program 'GLOB'` checks only the programs that match.";

/** Addresses of blocks, and of code where it has a name, differ from process to process. */
export function errorKey({ kind, size, call, stacks }: ErrorReport): string {
  const frames = Object.values(stacks).map((stack) => stack.map((one) => [one.function, one.line ?? one.pc]));
  return JSON.stringify([kind, size, call, frames]);
}

/** Counts the processes that have each finding. The first to be added is the one that shows it. */
export class Repeats {
  private readonly holders = new Map<string, { first: string; all: Set<string> }>();

  add(process: Process, finding: string): void {
    const [key, holder] = keysOf(process, finding);
    const known = this.holders.get(key) ?? { first: holder, all: new Set<string>() };
    this.holders.set(key, known);
    known.all.add(holder);
  }

  /** How many processes have it, or 0 if another one shows it. */
  count(process: Process, finding: string): number {
    const [key, holder] = keysOf(process, finding);
    const { first = holder, all } = this.holders.get(key) ?? {};
    return first === holder ? (all?.size ?? 1) : 0;
  }
}

/** Dumps and traces are compared by `diff`, and without a pid two captures may be of one process. */
function keysOf({ kind, source, pid, program }: Process, finding: string): [key: string, holder: string] {
  const holder = `${pid ?? ''} ${source}`;
  const isProcess = pid !== null && (kind === 'log' || kind === 'unreachable');
  return [`${isProcess ? (program ?? '') : holder} ${finding}`, holder];
}

export const inProcesses = (count = 1) => (count > 1 ? `, in ${formatCount(count)} processes` : '');

/** One line for each program. Totals are never added, since a forked child holds its parent's blocks too. */
export function systemLeakLines(leaking: Pick<CaptureSummary, 'program' | 'pid' | 'bytes'>[]): string[] {
  return [...new Set(leaking.map(({ program }) => program))].map((program) => {
    const own = leaking.filter((one) => one.program === program);
    const most = own.reduce((bytes, one) => Math.max(bytes, one.bytes), 0);
    const count = new Set(own.map(({ pid }) => pid)).size;
    const amount =
      count > 1
        ? `up to ${formatBytes(most)} in each of ${formatCount(count)} processes`
        : `${formatBytes(most)} in ${plural(1, 'process')}`;
    return `${program ?? 'An unnamed program'}, an installed program, leaked ${amount}.`;
  });
}
