// What the native parts and `run` state in a log, each as one line of JSON under the tag `mdtool`.
import type { LossKind } from './loss.js';
import type { Check, GuardPageCoverage } from './process.js';

/** One of the two. */
export interface WaitStatus {
  status?: number;
  signal?: number;
}

/** What a process says last. A child that ran no fork handlers has no totals of its own. */
export interface Totals {
  /** How many error reports it has logged. */
  errors?: number;
  guardPages?: GuardPageCoverage;
}

/** A program that is being started. */
export interface NextProgram {
  /** Absent for one that `--program` leaves out and that gets the shim. */
  path?: string;
  /** What a relative path starts from. */
  folder?: string;
  isLeftOut?: boolean;
  /** Its environment lacks the shim's variables. */
  losesShim?: boolean;
}

interface Fields {
  /** `checks` is absent where the shim stays off. */
  start: { program: string; executable?: string; parentPid: number; timeUs: number; checks?: Check[] };
  fork: { program: string; checks: Check[] };
  /** `isInChild`: a child of `vfork` calls it, under its parent's id. */
  exec: NextProgram & Totals & { isInChild?: boolean };
  'exec-failed': object;
  /** `system` and `popen` do not tell the pid. */
  spawn: NextProgram & { pid?: number; sinceUs: number };
  /** A parent has waited for this child. */
  reaped: WaitStatus & { pid: number };
  crash: { signal: number };
  end: WaitStatus & Totals;

  loss: { kind: LossKind; subject?: string; detail?: string; count?: number; program?: string };
  note: { text: string };
  /** An error is logged once. `number` tells the reports on one address apart, from 1. `count` is a running total. */
  repeats: { address: string; number: number; count: number };
  'leak-list': { blocks: number };
  trace: { path: string };

  scan: { trigger: 'exit' | 'request'; program: string };
  'scan-failed': { cause: string };
  'scan-done': { blocks: number; usableSizesOf?: string; sleepingThreads?: number; runningThreads?: number };
  /** The lines of its stack follow. */
  reachable: { bytes: number; blocks: number };

  run: object;
  /** `facts` is how many stood in the log by then, and `running` has the pids that outlive the run. */
  'run-end': WaitStatus & { pid: number; facts: number; running: number[]; wasLogRemoved: boolean };
}

export type FactType = keyof Fields;

/** Under `verbose`, a process numbers its facts from 1. The first of a forked copy has its parent's id. */
interface Numbering {
  id?: string;
  n?: number;
  copyOf?: string;
}

export type Fact<Type extends FactType = FactType> = { [One in Type]: { fact: One } & Numbering & Fields[One] }[Type];

// 12-24 20:39:39.846 25269 25269 I mdtool  : {"fact":"end","id":"1b2c…","n":4,"status":0,"errors":0}
export const FACT_ANCHOR = '{"fact":';

/** For `run`, which states two facts itself. */
export function factLine(fact: Fact): string {
  const time = new Date().toISOString().slice(5, -1).replace('T', ' ');
  const pid = String(process.pid).padStart(5);
  return `${time} ${pid} ${pid} I mdtool  : ${JSON.stringify(fact)}\n`;
}
