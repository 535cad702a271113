import type { CaptureDetails } from '../../model/capture.js';
import { parseAddress, type Address } from '../../model/stack.js';
import { NUMBER, POINTER, rule, type Rule } from './grammar.js';

export interface Amount {
  bytes: number;
  blocks: number;
}

export interface ScanProblem {
  type: 'scan-problem';
  text: string;
  pid: number | null;
  /** `failure`: this is why a scan has no result. `verdict`: the caller's word that it has none. `gap`: it goes on. */
  effect: 'failure' | 'verdict' | 'gap';
  /** Other programs could log the same words. */
  ambiguous: boolean;
}

/** The Linux detector's word on what it scans, and why. */
export interface ScanSubject {
  type: 'scan-subject';
  program: string;
  trigger: 'exit' | 'request' | 'outside';
}

export type ScanMessage =
  | ScanProblem
  | ScanSubject
  | { type: 'scan-failure'; explanation: string }
  | { type: 'scan-step'; pid: number; first: boolean }
  | { type: 'scan-process'; pid: number; program: string }
  /** The log form tells of the whole heap; the string form does not. */
  | { type: 'scan-summary'; unreachable: Amount; heap: Amount | null }
  | { type: 'scan-details'; details: CaptureDetails }
  | { type: 'scan-type'; name: string }
  | { type: 'scan-abi'; abi: string }
  | { type: 'scan-leak'; size: number; address: Address }
  | { type: 'scan-referenced' | 'scan-similar'; amount: Amount }
  | { type: 'scan-contents' }
  | { type: 'scan-row'; address: Address; hex: string };
type ScanRule = Rule<ScanMessage>;

const ALLOCATIONS = `bytes in ${NUMBER} allocations?`;
const REST = '.{0,200}?';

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

export const scanRules: ScanRule[] = [
  // These two go first, since their free text can end like any other message.
  rule('Unreachable', 'Unreachable check failed: (.{1,1000})', ([text]) => ({
    type: 'scan-failure',
    explanation: text!.replace(/[. ]{0,8}$/, '.'),
  })),
  rule('Scanning', 'Scanning (.{1,4096}) (?:at (exit)|on (request)|from (outside))', ([program, ...triggers]) => ({
    type: 'scan-subject',
    program: program!,
    trigger: triggers.join('') as ScanSubject['trigger'],
  })),
  rule('usable sizes', String.raw`Sizes are usable sizes of (\w{1,20})`, ([usableSizesOf]) => ({
    type: 'scan-details',
    details: { usableSizesOf },
  })),
  rule('Threads were paused', `Threads were paused for ${NUMBER} us`, ([microseconds]) => ({
    type: 'scan-details',
    details: { pausedMicroseconds: Number(microseconds) },
  })),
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
  problem('failure', 'failed ', String.raw`failed to [a-z ]{1,30} thread \d+ of process ${NUMBER}: ${REST}`),
  problem('failure', 'failed ', `failed to clone child: ${REST}`),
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
  // Other programs log `type:` too, so it counts only as the first word of the detector's message.
  rule(null, String.raw`type: (?<=(?:^ ?|libmemunreachable ?(?:\( ?\d{1,7}\))?: )type: )(.{1,4096})`, ([name]) => ({
    type: 'scan-type',
    name: name!,
  })),
  rule(null, String.raw`ABI: '(\w{1,20})'`, ([abi]) => ({ type: 'scan-abi', abi: abi! })),
];
