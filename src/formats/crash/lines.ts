// The lines of crash reports, and the words by which each is known.
import { FRAME_ANCHOR } from '../lines/frames.js';
import { ABORT_ANCHORS, ABORT_START } from './aborts.js';
import { SHAPE_PATTERNS, type FrameParts } from './frame-shapes.js';

const HEX = '0x[\\da-fA-F]{1,16}';
const NUMBER = String.raw`(\d{1,15})`;

/** These can begin a report. The first that matches wins, and a line's white space is collapsed. */
const OPENERS = {
  'abort-message': String.raw`(?:Abort message|abortMessage): (['‘’]?)(.*)`,
  sanitizer: String.raw`(?:==(\d{1,7})== ?)?ERROR: (HWAddress|Address|Leak)Sanitizer: (.+)`,
  'lsan-failed': String.raw`(?:==(\d{1,7})== ?)?LeakSanitizer has encountered a fatal error`,
  'fatal-signal': String.raw`Fatal signal \d{1,2} \((SIG\w+)\)(.*)`,
  pid: String.raw`\bpid: (\d{1,7}), (?:ppid: \d+, )?tid: (\d{1,7})(?:, name:.*?)?(?: >>> (.*?) <<<|, name: .*)`,
  signal: String.raw`\b[Ss]ignal:? \d{1,2} \((SIG\w+|<debuggerd signal>|\?)\)(, (?:[Cc]ode:? -?\d|[Ff]ault ?[Aa]ddr).*)`,
  fingerprint: String.raw`(?:Build fingerprint|\bosVersion): ['‘’]?([^'‘’]*)`,
  'heap-cause': String.raw`Cause: (\[(?:GWP-ASan|MTE|malloc-debug)\]: .+)`,
  'gwp-asan': String.raw`(Use After Free|Double Free|Buffer (?:Over|Under)flow|Invalid \(Wild\) Free|Unknown) at (${HEX})(.*) by thread \S+ here:`,
  // Crashlytics, Sentry, Breakpad, ndk-stack and GrapheneOS.
  'service-signal': String.raw`(?:(null pointer dereference): |Crashed: .{0,100}?|Exception Type: Unknown \(|Crash reason: )\b(SIG[A-Z]{3,6})\b(?: (${HEX}))?`,
  'service-heading': String.raw`\bThread \d{1,9} (?:Crashed:|\(crashed\))$|\bCrashed: \S.{0,100}$|\*{5} Crash dump: \*{5}|\btype: crash$`,
  'xcrash-type': String.raw`Crash type: ['‘’](\w+)`,
  'guest-thread': String.raw`Guest thread information for tid: (\d{1,7})`,
  'thread-row': '(?:--- ){8,15}---',
  'abort-line': String.raw`(?<![^\s>|])((?:${ABORT_START}).*)`,
};

/** These matter only inside a report. */
const BODY = {
  frame: String.raw`#(\d{1,4}) (.+)`,
  // Also the heading of a thread dump or of a bug report's section, and ndk-stack's last line.
  banner: String.raw`(?:\*{3} ){5,15}\*{3}|----- pid \d+ at |^------ [A-Z]|Crash dump is completed`,
  // Bugsnag, Bugly, and Crashlytics's page.
  'signal-name': String.raw`(?:^\W{0,8}|(?<=CrashReport: ))()(SIG[A-Z]{3,6})(?: (${HEX})$|: [A-Z]|\*\* in |(?:\(\w+\))?$)`,
  'fault-address': String.raw`\bCrash address: (${HEX})`,
  'other-thread': String.raw`^[>\x60 ]*(?:Thread(?::| #?\d.{0,80})|#\d+\. .{1,80})$`,
  'java-stack': String.raw`\bjava stacktrace:$`,
  program: String.raw`\b(?:[Cc]mdline|# Application): (\S+)`,
  time: String.raw`\bTimestamp: (\d{4}-.{1,40})`,
  'pc-register': String.raw`\b(?:pc|[er]ip) ([\da-f]{8}|[\da-f]{16})(?: (?:pst|cpsr|flags|pstate|rbp|[er]?flags)\b.*)?$`,
  'no-unwind': String.raw`Failed to unwind\b`,
  abi: String.raw`\b(?:ABI|Guest architecture): ['‘’]?(\w{1,20})`,
  'frame-total': String.raw`(?<!\S)(\d{1,4}) total frames$`,
  cause: 'Cause: (.+)',
  backtrace: String.raw`(?<!\S)backtrace:$`,
  heading: String.raw`(?:${HEX} was |previously )?\b(deallocated|freed|allocated)(?: by thread .{1,200}| here):$`,
  'other-stack': String.raw`Thread T\d+ .{0,200}created by |is located in stack of thread|(?<!\S)stack:$|memory (?:near|map)\b`,
  access: String.raw`(READ|WRITE) of size \d|caused by a (READ|WRITE) memory access`,
  'access-offset': String.raw`Invalid access starting at offset \[?${NUMBER}`,
  region: String.raw`(${HEX}) is located \d+ bytes [a-z ]{1,20} ${NUMBER}-byte region \[(${HEX}),`,
  leak: String.raw`(?:Direct|Indirect) leak of ${NUMBER} byte\(s\) in ${NUMBER} object`,
  omitted: String.raw`Omitting ${NUMBER} more leak`,
  summary: String.raw`SUMMARY: \w+Sanitizer: (?:${NUMBER} byte\(s\) leaked in ${NUMBER} alloc)?|\*\*\* End GWP-ASan report`,
  // ndk-stack puts a function's name and then this under a frame.
  source: String.raw`^[> ]*([^\s>].*):(\d{1,9}):\d+$`,
};

export type LineType = keyof typeof OPENERS | keyof typeof BODY | 'shaped-frame';

export interface CrashLine {
  type: LineType;
  /** The groups of its pattern. */
  fields: (string | undefined)[];
  /** Those of them that have names. */
  parts: FrameParts;
  /** The text before it, and the text from there on. */
  lead: string;
  text: string;
}

const OPENER_ANCHORS = [
  'Abort message',
  'abortMessage',
  'osVersion:',
  'Crashed:',
  '(crashed)',
  'Crash reason:',
  'dereference: SIG',
  'Unknown (SIG',
  'Crash dump:',
  'Crash type:',
  'type: crash',
  'Guest thread',
  'Sanitizer',
  'Fatal signal',
  ', tid: ',
  'fault addr',
  '), code ',
  '), Code: ',
  'FaultAddr',
  'fingerprint:',
  'Cause: [',
  ' here:',
  '--- ---',
  ...ABORT_ANCHORS,
];

/** ` here:` is too short to search for, and follows the banner of GWP-ASan. */
export const ANCHORS = [...OPENER_ANCHORS.filter((anchor) => anchor !== ' here:'), 'GWP-ASan', FRAME_ANCHOR];

const MAY_OPEN = new RegExp(
  OPENER_ANCHORS.map((anchor) => anchor.replace(/[()[*]/g, '\\$&').replaceAll(' ', '\\s')).join('|'),
);

const compiled = (table: Record<string, string>) =>
  Object.entries(table).map(([type, wording]) => ({ type: type as LineType, pattern: new RegExp(wording) }));
const OPENER_RULES = compiled(OPENERS);
const SHAPE_RULES = SHAPE_PATTERNS.flatMap((pattern) => compiled({ 'shaped-frame': pattern }));
const BODY_RULES = [...SHAPE_RULES, ...compiled(BODY)];
const ALL_RULES = [...OPENER_RULES, ...BODY_RULES];

/** A log entry is no longer. The limit bounds the work of the patterns. */
const MAX_LINE_CHARS = 4500;
/** The marks that close a quotation or a comment. */
const TRAILER = /(?: ?(?:[`|$\\]|\*\/|-->|\{(?:code|noformat)\})){1,6}$/;
const JSON_STRING = /^(\W{0,40}(?:\w{1,20}": ?)?")(.*)",?$/;

export function findLine(line: string, isInReport: boolean): CrashLine | null {
  const rules = MAY_OPEN.test(line) ? (isInReport ? ALL_RULES : OPENER_RULES) : isInReport ? BODY_RULES : null;
  if (!rules) return null;
  const collapsed = line.slice(0, MAX_LINE_CHARS).replace(/\s{2,}|[^\S ]/g, ' ');
  const text = collapsed.replace(JSON_STRING, '$1$2').replace(TRAILER, '').trimEnd();
  for (const { type, pattern } of rules) {
    const match = pattern.exec(text);
    if (!match) continue;
    const parts: FrameParts = match.groups ?? {};
    const index = match.index + (parts.lead?.length ?? 0);
    return { type, fields: match.slice(1), parts, lead: text.slice(0, index), text: text.slice(index) };
  }
  return null;
}
