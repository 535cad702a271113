import { lossOf, type Loss } from '../../model/loss.js';
import type { Clue, ContextMessage } from './context-messages.js';
import { undecorated } from './decoration.js';
import { LineTally, quoted } from './near-misses.js';
import { asBrief, threadOfLine } from './prefix.js';

const TURN_ON =
  'Turn it on with `adb shell setprop wrap.<package> \'"LIBC_DEBUG_MALLOC_OPTIONS=backtrace guard leak_track verbose"\'`, ' +
  'and restart the app; with `verbose` it logs "malloc debug enabled".';
const SAVE_AGAIN = 'Run `adb logcat -G 16M`, repeat the test, then `adb logcat -d > logcat.txt`.';
export const SCAN_INSTEAD =
  'Leaks are listed only at a normal exit; for a running app, use `adb shell dumpsys meminfo --unreachable <package>`.';

const CLUE_SENTENCES: Record<Clue, (quote: string) => string> = {
  'options-refused': (quote) => `The options could not be set (${quote}). Run \`adb root\` first, or use a wrap.sh.`,
  'options-set': (quote) =>
    `The text shows options being set (${quote}), but no sign that they took effect. ` +
    'Add `verbose`, restart the app, and look for "malloc debug enabled".',
  'other-tool': (quote) => `There is a report of another tool (${quote}), which mdtool does not read.`,
  'no-device': (quote) => `adb had no device to read from (${quote}). Check \`adb devices\`.`,
  'reader-dropped': (quote) => `logcat stopped early (${quote}). ${SAVE_AGAIN}`,
};

const SAMPLED_LINES = 200;

/** Gathers what a log shows besides its findings, to say what was not read and why nothing was found. */
export class Diagnosis {
  readonly unreadable = new LineTally('with the words of a finding could not be read (cut off, reworded or prose)');
  readonly mentions = new LineTally('with a finding inside a sentence and no report under it did not count');
  readonly unknown = new LineTally('with the tag malloc_debug could not be understood');
  readonly strayFrames = new LineTally('of a backtrace had no report above');
  /** Some line is malloc debug's own. */
  hasOwnLines = false;
  hasTombstone = false;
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
  whyNothing(head: string, hasBadOption: boolean): string {
    const reasons = [...this.clues]
      .filter(([clue]) => clue !== 'options-set' || !(this.hasOwnLines || this.clues.has('options-refused')))
      .map(([clue, text]) => CLUE_SENTENCES[clue](quoted(text)));
    if (hasBadOption) reasons.unshift('A bad option turned malloc debug off; `mdtool options OPTIONS` checks them.');
    else if (this.unreadable.count + this.mentions.count > 0)
      reasons.unshift('Some lines resemble findings. Use the log as `adb logcat -d > logcat.txt` saves it.');
    else if (this.strayFrames.count > 0)
      reasons.unshift(`${this.strayFrames.notes().join()}. Include the line that starts with "+++".`);
    else if (this.hasOwnLines) reasons.unshift(`malloc debug logged no error and no leak list. ${SCAN_INSTEAD}`);
    else if (reasons.length === 0 || this.clues.has('other-tool')) reasons.push(whyNoOwnLines(head));
    if (this.death !== null) reasons.push(this.death, ...(this.hasOwnLines ? [] : [SCAN_INSTEAD]));
    else if (this.hasTombstone) reasons.push("There is a native crash, whose backtrace is not malloc debug's.");
    if (this.hasDroppedLines) reasons.push(`logd dropped lines ("chatty … expire"). ${SAVE_AGAIN}`);
    return ['No malloc debug reports or unreachable-memory scans were found.', ...reasons].join(' ');
  }
}

function whyNoOwnLines(head: string): string {
  if (head.trim() === '') return `The input is empty. ${SAVE_AGAIN}`;
  const isLog = head.split('\n', SAMPLED_LINES).some((line) => threadOfLine(asBrief(undecorated(line)))?.tag);
  const sign = isLog
    ? 'No line has the tag malloc_debug, so it was never enabled, had nothing to report, or was filtered out.'
    : 'The text does not begin like a logcat, a heap dump or a trace, and no line is from malloc debug.';
  return `${sign} ${TURN_ON}`;
}
