// A process: one program, from its start or its fork to its end or its `exec` of another.

export const CHECKS = ['leaks', 'frees', 'writes', 'reads'] as const;
export type Check = (typeof CHECKS)[number];
export type Checked = Record<Check, boolean>;

export type ProcessEnding =
  /** The status is null in a database of format 4 or older. */
  | { how: 'exited'; status: number | null }
  | { how: 'killed'; signal: string }
  /** `running`: it outlived its run. */
  | { how: 'exec' | 'running' };

/** How many of a program's allocations had a guard page, and how many of the stacks that made them ever got one. */
export interface GuardPageCoverage {
  guardedAllocations: number;
  allocations: number;
  guardedStacks: number;
  stacks: number;
  /** The page lay before the block, and not after it. */
  isFront?: boolean;
  /** No option would have guarded more. */
  isAll?: boolean;
}

/** What the shim stated of a process under `verbose`. src/analysis/verdict.ts decides what that proves. */
export interface Evidence {
  /** What the options turned on. Null in a database of format 4 or older. */
  checks: Check[] | null;
  /** The log holds every fact and every error, up to the closing fact. */
  isWhole: boolean;
  /** What the check for leaks at exit found. Null where there was none, or it failed. */
  leakedBlocks: number | null;
  /** Nothing was found, so it needs no capture. */
  isClean?: boolean;
}

export interface ProcessFacts {
  pid: number | null;
  program: string | null;
  /** The program's file. */
  executable: string | null;
  /** Only under `run`, with secrets masked. */
  arguments: string[] | null;
  /** As in its captures. */
  source: string;
  ending: ProcessEnding | null;
  guardPages: GuardPageCoverage | null;
  evidence: Evidence | null;
}

/** A process as a reader gives it. */
export interface ReadProcess extends ProcessFacts {
  /** The same in every input that tells of this process. Without it, the process is known by its captures. */
  key: string | null;
  parent: ReadProcess | null;
}

export type ProcessId = number;

export interface Process extends ProcessFacts {
  id: ProcessId;
  /** The process that forked it, started it, or became it by `exec`. */
  parentId: ProcessId | null;
}

export interface ProcessReport extends Omit<Process, 'evidence'> {
  /** What its options turned on. Null where its log does not say, as a device's does not. */
  enabled: Check[] | null;
  /** What there is evidence of. */
  checked: Checked;
}

/** A process of which no more is known than its captures say. */
export function processOf(
  { pid, program, source }: Pick<ReadProcess, 'pid' | 'program' | 'source'>,
  key: string | null = null,
): ReadProcess {
  const unknown = { parent: null, executable: null, arguments: null, ending: null, guardPages: null, evidence: null };
  return { key, pid, program, source, ...unknown };
}

/** From 1. Node knows only the numbers of the system that it runs on. */
const LINUX_SIGNALS = (
  'HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT ' +
  'CHLD CONT STOP TSTP TTIN TTOU URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS'
).split(' ');

export const signalName = (number: number) =>
  number - 1 in LINUX_SIGNALS ? `SIG${LINUX_SIGNALS[number - 1]!}` : `signal ${number}`;
