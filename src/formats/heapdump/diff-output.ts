// What `diff` prints for two dumps. Its records come from both, so their sum is the size of nothing.
import { isSeparator } from '../decoration.js';
import { TITLE } from './line-shapes.js';
import { RECORD_STARTS } from './record-line.js';

export const DIFF_PROBLEM =
  'is the output of `diff` on two heap dumps, whose records cannot be added up. ' +
  'Compare the dumps themselves: `mdtool diff BEFORE AFTER`.';

const RANGE = String.raw`\d{1,7}(?:,\d{1,7})?`;
// 5,6c5      and then lines that begin with < or >
const NORMAL_HUNK = new RegExp(`^((?:> ?)*)${RANGE}[acd]${RANGE}$`);
// @@ -5,7 +5,8 @@
const UNIFIED_HUNK = /^[> ]*@@ -\d+(?:,(\d+))? \+\d+(?:,(\d+))? @@/;
// *** 5,11 ****      --- 5,12 ----      A plain line has lost its closing stars.
const CONTEXT_HUNK = /^[> ]*(?:\*{3} (\d+),(\d+)|-{3} (\d+),(\d+) -{4})$/;
/** No quotation has these marks, so they show a diff whose hunk headers were left out. */
const REMOVED_RECORD = new RegExp(`^((?:> ?)*)< *(?:${RECORD_STARTS})`, 'i');
const CHANGED_RECORD = new RegExp(`^[> ]*(?:[-+]|! )(?:${RECORD_STARTS})`, 'i');
const CONTEXT_LINES = 6;
const TWO_HEADERS = /^[> ]*(Android Native Heap Dump|Allocation count|Total memory):? +[v\d.]+ +(?:\| +)?\1/;
const TWO_RECORDS = new RegExp(String.raw`^[> ]*(?:${RECORD_STARTS})[^|]* \| +(?:${RECORD_STARTS})`, 'i');

/** Follows a text line by line, to tell which lines are a diff's. */
export class DiffOutput {
  /** In the normal format: the quote marks before each line. */
  private quote: string | null = null;
  /** In the other formats an unchanged line has no mark, so only a count tells how far a hunk can reach. */
  private linesLeft = 0;
  private followsHeader = false;

  /** Takes every plain line that is not empty. */
  holds(line: string): boolean {
    const { followsHeader } = this;
    const hunkLines = hunkLength(line);
    this.followsHeader = hunkLines !== null;
    if (hunkLines !== null) this.linesLeft = hunkLines + 1;
    else if (TWO_HEADERS.test(line) || TWO_RECORDS.test(line)) this.linesLeft = Infinity;
    else if (CHANGED_RECORD.test(line)) this.linesLeft = Math.max(this.linesLeft, CONTEXT_LINES + 1);
    else if (this.linesLeft > 0 && (isSeparator(line) || (TITLE.test(line) && !followsHeader))) this.linesLeft = 0;
    if (this.linesLeft > 0) {
      this.linesLeft--;
      return true;
    }
    const { quote } = this;
    if (quote !== null && line.startsWith(quote) && /^ *(?:[<>\\]|---$)/.test(line.slice(quote.length))) return true;
    const removed = REMOVED_RECORD.exec(line);
    // A hunk's header can also be the wrapped end of a stack, so it is left to the dump.
    this.quote = (removed ?? NORMAL_HUNK.exec(line))?.[1]?.trimEnd() ?? null;
    return removed !== null;
  }
}

/** The most lines that can belong to a hunk with this header. */
function hunkLength(line: string): number | null {
  const unified = UNIFIED_HUNK.exec(line);
  if (unified) return Number(unified[1] ?? 1) + Number(unified[2] ?? 1);
  const context = CONTEXT_HUNK.exec(line);
  return context && Math.max(0, Number(context[2] ?? context[4]) - Number(context[1] ?? context[3])) + 1;
}
