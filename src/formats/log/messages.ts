// The messages of scans and of the rest of the system, and the list of all rules.
import { parseAddress, type Address } from '../../model/stack.js';
import type { Amount } from '../captures.js';
import { FRAME_ANCHOR, type FrameLine } from '../lines/frames.js';
import { NUMBER, POINTER, rule, type Rule } from '../lines/grammar.js';
import { buildIdRule, mallocRules, type BuildIdMessage, type MallocMessage } from './malloc-messages.js';

export interface ScanProblem {
  type: 'scan-problem';
  text: string;
  pid: number | null;
  /** `failure`: this is why a scan has no result. `verdict`: the caller's word that it has none. `gap`: it goes on. */
  effect: 'failure' | 'verdict' | 'gap';
  /** Other programs could log the same words. */
  ambiguous: boolean;
}

export type ScanMessage =
  | ScanProblem
  | { type: 'scan-step'; pid: number; first: boolean }
  | { type: 'scan-process'; pid: number; program: string }
  /** The log form tells of the whole heap; the string form does not. */
  | { type: 'scan-summary'; unreachable: Amount; heap: Amount | null }
  | { type: 'scan-abi'; abi: string }
  | { type: 'scan-leak'; size: number; address: Address }
  | { type: 'scan-referenced' | 'scan-similar'; amount: Amount }
  | { type: 'scan-contents' }
  | { type: 'scan-row'; address: Address; hex: string };
type ScanRule = Rule<ScanMessage>;

const ALLOCATIONS = `bytes in ${NUMBER} allocations?`;
const REASON = '.{0,200}?';

const amountOf = ([bytes, blocks]: string[]): Amount => ({ bytes: Number(bytes), blocks: Number(blocks) });

function problem(effect: ScanProblem['effect'], anchor: string, wording: string, ambiguous = true): ScanRule {
  return rule(anchor, `(${wording})`, ([text, pid]) => ({
    type: 'scan-problem',
    text: text!.trimEnd(),
    pid: pid ? Number(pid) : null,
    effect,
    ambiguous,
  }));
}

const RANGE = String.raw`0x[\da-f]{1,16}-0x[\da-f]{1,16}`;

const scanRules: ScanRule[] = [
  rule('unreachable', `${NUMBER} bytes unreachable at ${POINTER}`, ([size, address]) => ({
    type: 'scan-leak',
    size: Number(size),
    address: parseAddress(address!),
  })),
  rule('unreachable', `referencing ${NUMBER} unreachable ${ALLOCATIONS}`, (fields) => ({
    type: 'scan-referenced',
    amount: amountOf(fields),
  })),
  rule('unreachable', `and ${NUMBER} similar unreachable ${ALLOCATIONS}`, (fields) => ({
    type: 'scan-similar',
    amount: amountOf(fields),
  })),
  rule('contents:', String.raw`(?:first \w{1,4} bytes of )?contents:`, () => ({ type: 'scan-contents' })),
  rule('unreachable', `${NUMBER} ${ALLOCATIONS} unreachable out of ${NUMBER} ${ALLOCATIONS}`, (fields) => ({
    type: 'scan-summary',
    unreachable: amountOf(fields),
    heap: amountOf(fields.slice(2)),
  })),
  rule('unreachable', `${NUMBER} bytes in ${NUMBER} unreachable allocations?`, (fields) => ({
    type: 'scan-summary',
    unreachable: amountOf(fields),
    heap: null,
  })),
  rule('MEMINFO', String.raw`MEMINFO in pid ${NUMBER} \[(.{1,256})\]`, ([pid, program]) => ({
    type: 'scan-process',
    pid: Number(pid),
    program: program!,
  })),
  rule('collecting', `collecting thread info for process ${NUMBER}`, ([pid]) => ({
    type: 'scan-step',
    pid: Number(pid),
    first: true,
  })),
  ...[['searching', 'allocations'] as const, ['sweeping', 'unreachable memory'] as const].map(
    ([verb, object]): ScanRule =>
      rule(verb, `${verb} process ${NUMBER} for ${object}`, ([pid]) => ({
        type: 'scan-step',
        pid: Number(pid),
        first: false,
      })),
  ),
  problem('verdict', 'unreachable', 'Failed to get unreachable memory', false),
  problem('verdict', 'Unreachable', 'Unreachable check failed, run setenforce 0 and try again', false),
  problem('failure', 'failed ', String.raw`failed to [a-z ]{1,30} thread \d+ of process ${NUMBER}: ${REASON}`),
  problem('failure', 'failed ', `failed to clone child: ${REASON}`),
  problem('failure', 'receiving', 'eof while receiving value'),
  problem('failure', 'collecting', 'main thread timed out waiting for collecting thread', false),
  problem('failure', 'allocation', `allocation ${RANGE} is outside mapping range ${RANGE}`),
  problem('gap', 'overlaps', `range ${RANGE} overlaps with existing range ${RANGE}`),
  problem('gap', 'failed ', String.raw`failed to read page at 0x[\da-f]+, signal \d+`),
  problem('gap', 'segfaults', String.raw`(?<!\w)\d+ pages skipped due to segfaults`),
];

/** Lines with no words to search for. They are looked for only just after the line that announces them. */
export const scanDetailRules: ScanRule[] = [
  // 7a1c2e4010: 40 50 2e 1c 7a 00 00 00 @P..z...      Where char is signed, 0x80 is printed as ffffff80.
  rule(
    null,
    String.raw`(?<!\w)([\da-f]{4,16}):((?: (?:ffffff)?[\da-f]{2}(?!\S)){1,16}).{0,80}`,
    ([address, bytes]) => ({
      type: 'scan-row',
      address: parseAddress(address!),
      hex: bytes!.replace(/ (?:ffffff)?/g, ''),
    }),
  ),
  rule(null, String.raw`ABI: '(\w{1,20})'`, ([abi]) => ({ type: 'scan-abi', abi: abi! })),
];

export type Clue = 'options-set' | 'options-refused' | 'other-tool' | 'no-device' | 'reader-dropped';

export type ContextMessage =
  /** What follows may repeat earlier lines. */
  | { type: 'new-section' }
  | { type: 'lines-expired' }
  | { type: 'lines-identical'; count: number }
  /** `isOver`: the process can log no more, so its pid is free. */
  | { type: 'process-end'; pid: number | null; how: 'crashed' | 'was killed' | 'ended'; isOver: boolean }
  | { type: 'clue'; clue: Clue; text: string };
type ContextRule = Rule<ContextMessage>;

const REST = '.{0,1000}';

function processEnd(anchor: string, wording: string, how: 'crashed' | 'was killed' | 'ended'): ContextRule {
  return rule(anchor, wording + REST, ([pid]) => ({
    type: 'process-end',
    pid: pid ? Number(pid) : null,
    how,
    isOver: how === 'ended',
  }));
}

function clue(name: Clue, anchor: string, wording: string): ContextRule {
  return rule(anchor, `(${wording}.{0,120})${REST}`, ([text]) => ({ type: 'clue', clue: name, text: text! }));
}

const contextRules: ContextRule[] = [
  // uid=10153(com.example.app) RenderThread expire 3 lines
  rule('expire ', String.raw`uid=\d.{0,200} expire ${NUMBER} lines?`, () => ({ type: 'lines-expired' })),
  rule('identical', String.raw`uid=\d.{0,200} identical ${NUMBER} lines?`, ([count]) => ({
    type: 'lines-identical',
    count: Number(count),
  })),
  // A bug report's section, another call of logcat, and the copy of the log in a tombstone.
  rule(
    '------ ',
    `(?<!-)(?:-{6} [A-Z].{0,300} -{6}|-{9} (?:beginning of|(?:tail end of )?log) (?:/dev/log/)?main)`,
    () => ({
      type: 'new-section',
    }),
  ),

  processEnd('Fatal signal', String.raw`Fatal signal \d{1,2} \(SIG(?:.{0,200}\bpid ${NUMBER})?`, 'crashed'),
  processEnd('Killing', String.raw`Killing ${NUMBER}:\S{1,256} \(adj `, 'was killed'),
  processEnd('has died', String.raw`Process \S{1,256} \(pid ${NUMBER}\) has died`, 'ended'),
  processEnd('exited ', `Process ${NUMBER} exited (?:due to signal|cleanly)`, 'ended'),
  processEnd('PROCESS', String.raw`PROCESS ENDED \(${NUMBER}\) for package`, 'ended'),

  clue('options-refused', 'property', String.raw`(?:Failed|Unable) to set property .(?:wrap\.|libc\.debug\.malloc)`),
  clue('options-set', 'LIBC_DEBUG', 'LIBC_DEBUG_MALLOC_OPTIONS='),
  clue('options-set', 'libc.debug.malloc', String.raw`libc\.debug\.malloc\.options\b`),
  clue('options-set', 'Wrapped', 'Wrapped process has pid'),
  clue('other-tool', 'Sanitizer', String.raw`ERROR: (?:HWAddress|Address|Leak)Sanitizer`),
  clue('other-tool', 'Scudo ERROR', 'Scudo ERROR: '),
  clue('other-tool', 'GWP-ASan', String.raw`Cause: \[GWP-ASan\]`),
  clue('no-device', 'waiting for device', '- waiting for device -'),
  clue('no-device', 'emulator', '(?:no devices/emulators found|more than one device/emulator)'),
  clue('reader-dropped', 'nexpected EOF', '(?:logcat|read): [Uu]nexpected EOF'),
];

export type Message = MallocMessage | ScanMessage | BuildIdMessage | FrameLine | ContextMessage;

export const RULES: Rule<Message>[] = [buildIdRule, ...mallocRules, ...scanRules, ...contextRules];

/** For lines that look like a finding and are none. */
const NEAR_MISS_ANCHORS = [
  'malloc_debug',
  'CORRUPTED',
  'AFTER FREE',
  'UNKNOWN POINTER',
  'block of size',
  'bytes in',
  'bytes un',
];

/** Every line that matters holds one of these, unless `LogParser.wantsEveryLine` is true. */
export const ANCHORS = [FRAME_ANCHOR, ...NEAR_MISS_ANCHORS, ...RULES.flatMap(({ anchors }) => anchors)];

export const isScanMessage = (message: Message): message is ScanMessage => message.type.startsWith('scan-');

/** The first line of a finding. */
export const isHeadline = ({ type }: Message) =>
  type === 'error' || type === 'leak' || type === 'scan-summary' || type === 'scan-leak';

const BODIES: Partial<Record<Message['type'], readonly Message['type'][]>> = {
  error: ['heading', 'damaged-byte', 'block-size', 'frame'],
  leak: ['heading', 'frame'],
  'scan-summary': ['scan-abi', 'scan-leak'],
  'scan-leak': ['frame', 'scan-referenced', 'scan-similar', 'scan-contents'],
};

/** Whether `next` is a line that a device prints right under `headline`. */
export const continues = (headline: Message, next: Message) => BODIES[headline.type]?.includes(next.type) === true;
