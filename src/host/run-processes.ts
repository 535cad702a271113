// The processes of a run that is under way, and which of them holds its memory.
import { closeSync, existsSync, openSync, readdirSync, readSync } from 'node:fs';
import { processStatus } from '../base/proc.js';
import type { RunningProcess } from '../model/documents.js';
import type { Fact } from '../model/fact.js';
import { ownBytesOf } from './scanner.js';

export interface ListedProcess extends RunningProcess {
  parent: number;
  /** A copy that the shim has made for a scan. It sends its parent no signal when it ends. */
  isHelper: boolean;
  /** Changes with the process behind a pid, and with each `exec`. */
  identity: string;
}

/** Parents come before their children. */
export function livingDescendantsOf(ancestor: number | undefined): ListedProcess[] {
  const all = (existsSync('/proc') ? readdirSync('/proc') : []).map(Number).flatMap((pid) => {
    const status = processStatus(pid);
    if (!status) return [];
    const { program, parent, startTime, code, stack, exitSignal } = status;
    return { pid, program, parent, isHelper: exitSignal === '0', identity: [pid, startTime, code, stack].join() };
  });
  const below = (pid: number | undefined): ListedProcess[] =>
    all.filter(({ parent }) => parent === pid).flatMap((child) => [child, ...below(child.pid)]);
  return below(ancestor);
}

// 12-24 20:39:39.846 25269 25269 I mdtool  : {"fact":"fork","id":"1b2c…","n":1}
const FACT_LINE = /^\S+ \S+ +(\d+) +\d+ I mdtool +: (.*)$/gm;

type LifeState = 'checked' | 'unchecked' | 'ending';

const CHUNK_BYTES = 1 << 16;

/** Follows the log as it grows. Only the shim knows which programs `--program` lets through, and which are ending. */
export class LiveLog {
  private readonly states = new Map<number, { state: LifeState; id: string | undefined }>();
  private position = 0;
  private unfinished = '';

  constructor(
    private readonly file: string,
    private readonly parseFact: (line: string) => Fact | null,
  ) {}

  stateOf(pid: number) {
    return this.states.get(pid)?.state ?? 'unchecked';
  }

  idOf(pid: number): string | undefined {
    return this.stateOf(pid) === 'unchecked' ? undefined : this.states.get(pid)!.id;
  }

  catchUp(): void {
    // The program may have removed it.
    if (!existsSync(this.file)) return;
    const descriptor = openSync(this.file, 'r');
    try {
      const chunk = Buffer.alloc(CHUNK_BYTES);
      for (let length; (length = readSync(descriptor, chunk, 0, CHUNK_BYTES, this.position)) > 0;) {
        this.position += length;
        const text = this.unfinished + chunk.toString('latin1', 0, length);
        const end = text.lastIndexOf('\n') + 1;
        this.unfinished = text.slice(end).slice(-CHUNK_BYTES);
        for (const [, pid, json] of text.slice(0, end).matchAll(FACT_LINE))
          this.take(Number(pid), this.parseFact(json!));
      }
    } finally {
      closeSync(descriptor);
    }
  }

  private take(pid: number, fact: Fact | null): void {
    const known = this.states.get(pid);
    if (fact?.fact === 'start' || fact?.fact === 'fork') this.states.set(pid, { state: 'checked', id: fact.id });
    else if (!known || !fact || known.id !== fact.id) return;
    else if (fact.fact === 'exec') known.state = 'unchecked';
    else if (fact.fact === 'exec-failed') known.state = 'checked';
    else if (fact.fact === 'scan' && fact.trigger === 'exit') known.state = 'ending';
  }
}

/** A series is worth more the longer it is, so another process takes over only when it is clearly larger. */
const TAKEOVER_RATIO = 1.5;
/** A shell that waits for a program is seldom what is meant, though it can be larger than a young server. */
const WAITING_SHELL_WEIGHT = 0.25;
const SHELL = /^(?:ba|da|a|k|z)?sh$|\.(?:ba)?sh$/;

/** Finds the process that the user means, though the command may be a wrapper that starts it. */
export class ProcessChooser {
  /** `onlyChecked`: `--program` names the processes of interest. */
  constructor(
    private readonly launcher: number,
    private readonly log: LiveLog,
    private readonly onlyChecked: boolean,
  ) {}

  /** The largest, with the number of those to choose from. Null while there is none, or while `current` is ending. */
  choose(current?: ListedProcess): { chosen: ListedProcess; among: number } | null {
    const living = this.living();
    const isCurrent = ({ identity }: ListedProcess) => identity === current?.identity;
    if (living.some((one) => isCurrent(one) && this.log.stateOf(one.pid) === 'ending')) return null;
    const candidates = living.filter(({ pid }) =>
      this.onlyChecked ? this.log.stateOf(pid) === 'checked' : this.log.stateOf(pid) !== 'ending',
    );
    const weightOf = (one: ListedProcess) =>
      (ownBytesOf(one.pid) ?? 0) *
      (isCurrent(one) ? TAKEOVER_RATIO : 1) *
      (SHELL.test(one.program) && living.some(({ parent }) => parent === one.pid) ? WAITING_SHELL_WEIGHT : 1);
    const [largest] = candidates.map((one) => ({ one, weight: weightOf(one) })).sort((a, b) => b.weight - a.weight);
    return largest ? { chosen: largest.one, among: candidates.length } : null;
  }

  /** Its id in the log, if the shim is in it. */
  idOf({ pid }: ListedProcess): string | undefined {
    return this.log.idOf(pid);
  }

  /** False once it has begun its scan at exit, has ended, or has become another program. */
  isRunning({ pid, identity }: ListedProcess): boolean {
    return this.living().some((one) => one.identity === identity) && this.log.stateOf(pid) !== 'ending';
  }

  private living(): ListedProcess[] {
    this.log.catchUp();
    return livingDescendantsOf(this.launcher).filter(({ isHelper }) => !isHelper);
  }
}
