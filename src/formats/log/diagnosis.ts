// Says which lines looked like findings and were not read, and why a log gave nothing.
import { DEVICE_COMMANDS, turnOnCommand } from '../../debug-options/device-commands.js';
import { lossOf, type Loss } from '../../model/loss.js';
import { undecorated } from '../lines/clean.js';
import { asBrief, threadOfLine } from '../lines/prefix.js';
import { beginsLikeMaps } from '../maps.js';
import type { Clue, ContextMessage } from './messages.js';

const LIKE_A_FINDING = new RegExp(
  [
    String.raw`\+\+\+ (?:RE)?ALLOC|ALLOCATION 0x[\da-fA-F]`,
    String.raw`HAS A CORRUPTED|USED AFTER FREE|UNKNOWN POINTER \(`,
    String.raw`(?:\+\+\+ \S{1,256} )?(?:leaked )?block of size \d{1,15} at|(?:\+\+\+ \S{1,256} )?leaked block of size`,
    String.raw`\(leak \d{1,15} of \d`,
    String.raw`(?<!\d)\d{1,15} (?:bytes unreachable|unreachable allocation|allocations? unreachable)`,
  ].join('|'),
);

const MAX_QUOTED_CHARS = 120;

/** Where the words of a finding begin in a line, or -1. */
export const findingStart = (text: string) => text.search(LIKE_A_FINDING);

/** How many lines of one kind there were, and the first. */
class NearMisses {
  count = 0;
  first = '';

  constructor(private readonly description: string) {}

  add(text: string): void {
    if (this.count++ === 0) this.first = quoted(text);
  }

  /** The sentence, if there is anything to say. */
  notes(): string[] {
    if (this.count === 0) return [];
    const [lines, example] = this.count === 1 ? ['1 line', ''] : [`${this.count} lines`, ' The first'];
    return [`${lines} ${this.description}${example && '.'}${example}: ${this.first}`];
  }
}

function quoted(text: string): string {
  const words = text
    .trim()
    .slice(0, 4 * MAX_QUOTED_CHARS)
    .replace(/\s+/g, ' ');
  return `"${words.length > MAX_QUOTED_CHARS ? `${words.slice(0, MAX_QUOTED_CHARS)}…` : words}"`;
}

const TURN_ON =
  `For the commands that turn it on, run \`${turnOnCommand('backtrace guard leak_track verbose')} --app PACKAGE\`; ` +
  'with `verbose` it logs "malloc debug enabled".';
const SAVE_AGAIN = `Run \`${DEVICE_COMMANDS.enlargeLog}\`, repeat the test, then \`${DEVICE_COMMANDS.saveLog}\`.`;
export const SCAN_INSTEAD = `Leaks are listed only at a normal exit; for a running app, use \`${DEVICE_COMMANDS.scanApp}\`.`;

const CLUE_SENTENCES: Record<Clue, (quote: string) => string> = {
  'options-refused': (quote) =>
    `The options could not be set (${quote}). Run \`${DEVICE_COMMANDS.becomeRoot}\` first, or use a wrap.sh.`,
  'options-set': (quote) =>
    `The text shows options being set (${quote}), but no sign that they took effect. ` +
    'Add `verbose`, restart the app, and look for "malloc debug enabled".',
  'other-tool': (quote) => `The text mentions a report of another tool (${quote}), but does not hold it whole.`,
  'no-device': (quote) => `adb had no device to read from (${quote}). Check \`${DEVICE_COMMANDS.listDevices}\`.`,
  'reader-dropped': (quote) => `logcat stopped early (${quote}). ${SAVE_AGAIN}`,
};

const BUG_REPORT = /^\W*(?:== dumpstate: |------ [A-Z].* ------\s*$)/m;
const MEMINFO = /Applications Memory Usage|MEMINFO in pid \d/;
const THREAD_DUMP = /^\W*----- pid \d+ at | sysTid=\d/m;
const NOTHING = 'No malloc debug reports, native crashes or unreachable-memory scans were found.';
const MAPS_FILE =
  "The text is a process's memory map. It is used only for a heap dump that is named with it and has no maps.";

type TextKind = 'empty' | 'bug report' | 'meminfo' | 'log' | 'thread dump' | 'other';

/** Gathers what a log shows besides its findings, to say what was not read and why nothing was found. */
export class Diagnosis {
  readonly unreadable = new NearMisses('with the words of a finding could not be read (cut off, reworded or prose)');
  readonly mentions = new NearMisses('with a finding inside a sentence and no report under it did not count');
  readonly unknown = new NearMisses('with the tag malloc_debug could not be understood');
  /** By their tag. Those with none can be anyone's. */
  readonly strayFrames = {
    malloc_debug: new NearMisses('of a backtrace had no report above'),
    libmemunreachable: new NearMisses('of a backtrace had no leak above'),
    untagged: new NearMisses('of a backtrace had no report above'),
  };
  /** Some line is malloc debug's own. */
  hasOwnLines = false;
  hasTombstone = false;
  hasMeminfo = false;
  private hasDroppedLines = false;
  private death: string | null = null;
  private readonly clues = new Map<Clue, string>();

  take(message: ContextMessage): void {
    if (message.type === 'lines-expired') this.hasDroppedLines = true;
    else if (message.type === 'clue' && !this.clues.has(message.clue)) this.clues.set(message.clue, message.text);
    else if (message.type === 'process-end' && !message.isOver && (this.death === null || message.how === 'crashed'))
      this.death = `${message.pid === null ? 'A process' : `Process ${message.pid}`} ${message.how}.`;
  }

  /** For any log, with findings or without. */
  notes(): string[] {
    return [this.unreadable, this.mentions].flatMap((tally) => tally.notes());
  }

  losses(): Loss[] {
    const { count, first } = this.unknown;
    return [
      ...(count > 0 ? [lossOf('unknown-lines', { count, detail: first.slice(1, -1) })] : []),
      ...(this.clues.has('reader-dropped') ? [lossOf('logcat-stopped')] : []),
    ];
  }

  /** `head`: the start of the text. */
  whyNothing(head: string, hasBadOption: boolean): { text: string; isForeign: boolean } {
    if (beginsLikeMaps(head) && !this.hasOwnLines) return { text: MAPS_FILE, isForeign: true };
    const kind = this.kindOf(head);
    const strays = this.whyStrayFrames(kind);
    let isForeign = false;
    const reasons = [...this.clues]
      .filter(([clue]) => clue !== 'options-set' || !(this.hasOwnLines || this.clues.has('options-refused')))
      .map(([clue, text]) => CLUE_SENTENCES[clue](quoted(text)));
    if (hasBadOption) reasons.unshift('A bad option turned malloc debug off; `mdtool options OPTIONS` checks them.');
    else if (this.unreadable.count + this.mentions.count > 0)
      reasons.unshift(`Some lines resemble findings. Use the log as \`${DEVICE_COMMANDS.saveLog}\` saves it.`);
    else if (strays !== null) reasons.unshift(strays);
    else if (this.hasOwnLines) reasons.unshift(`malloc debug logged no error and no leak list. ${SCAN_INSTEAD}`);
    else if (kind === 'meminfo') reasons.unshift(whyNoScan(head));
    else if (reasons.length === 0 || this.clues.has('other-tool')) {
      const isCrash = this.hasTombstone || reasons.length > 0;
      isForeign = reasons.length === 0 && kind !== 'log' && kind !== 'bug report';
      reasons.push(whyNoOwnLines(kind, isCrash));
    }
    if (this.death !== null) reasons.push(this.death, ...(this.hasOwnLines ? [] : [SCAN_INSTEAD]));
    else if (this.hasTombstone && kind !== 'thread dump' && kind !== 'bug report')
      reasons.push(
        'There is part of a native crash or of a requested dump. Include its "pid:" or "signal" line, or give its frames alone.',
      );
    if (this.hasDroppedLines) reasons.push(`logd dropped lines ("chatty … expire"). ${SAVE_AGAIN}`);
    return { text: [NOTHING, ...reasons].join(' '), isForeign };
  }

  private kindOf(head: string): TextKind {
    if (head.trim() === '') return 'empty';
    if (BUG_REPORT.test(head)) return 'bug report';
    if (this.hasMeminfo || MEMINFO.test(head)) return 'meminfo';
    if (head.split('\n').some((line) => threadOfLine(asBrief(undecorated(line)))?.tag)) return 'log';
    return THREAD_DUMP.test(head) ? 'thread dump' : 'other';
  }

  private whyStrayFrames(kind: TextKind): string | null {
    const { malloc_debug: own, libmemunreachable: scanned, untagged } = this.strayFrames;
    if (own.count > 0) return `${own.notes().join()}. Include the line that starts with "+++".`;
    if (scanned.count > 0) return `${scanned.notes().join()}. Include the line with "bytes unreachable at".`;
    // These list the stack of every thread, which has no finding to stand under.
    if (untagged.count === 0 || kind === 'bug report' || kind === 'thread dump') return null;
    return `${untagged.notes().join()}. If it is malloc debug's, include the line that starts with "+++".`;
  }
}

function whyNoScan(head: string): string {
  if (!/^\W*Unreachable memory\s*$/m.test(head))
    return `This is the output of meminfo, which has a scan only with \`--unreachable\`: \`${DEVICE_COMMANDS.scanApp}\`.`;
  return (
    'meminfo began a scan and gave no result. It may have timed out, or been denied: ' +
    `run \`${DEVICE_COMMANDS.becomeRoot}\`, \`${DEVICE_COMMANDS.stopEnforcing}\` and \`${DEVICE_COMMANDS.scanApp}\`.`
  );
}

function whyNoOwnLines(kind: TextKind, isCrash: boolean): string {
  if (kind === 'empty') return `The input is empty. ${SAVE_AGAIN}`;
  if (kind === 'log' || kind === 'bug report')
    return `No line has the tag malloc_debug, so it was never enabled, had nothing to report, or was filtered out. ${TURN_ON}`;
  if (kind === 'thread dump')
    return `The text lists the stacks of threads, and no line is from malloc debug. ${TURN_ON}`;
  if (isCrash) return `No line is from malloc debug. ${TURN_ON}`;
  return `The text does not begin like a logcat, a heap dump or a trace, and no line is from malloc debug. ${TURN_ON}`;
}
