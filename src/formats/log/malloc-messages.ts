import type { DamagedByte, ErrorKind, MemoryError, Mismatch, StackRole } from '../../model/capture.js';
import type { LossKind } from '../../model/loss.js';
import { parseAddress, type Address } from '../../model/stack.js';
import { BUILD_ID_LINE } from '../lines/frames.js';
import { NUMBER, POINTER, rule, type Rule } from '../lines/grammar.js';

export interface ErrorHeadline {
  type: 'error';
  kind: ErrorKind;
  address: Address;
  size: number | null;
  call: string | null;
  /** Worded as only Android 6 and older word it. */
  legacy: boolean;
  /** Of an error that the shim caught as it happened. */
  caught?: Pick<MemoryError, 'access' | 'offset' | 'mismatch'>;
}

export interface LeakHeadline {
  type: 'leak';
  program: string | null;
  size: number;
  address: Address;
  /** Counted from 1. Null in Android 4.1 and 4.2, where `total` is the number that remain. */
  index: number | null;
  total: number;
}

export type FindingMessage =
  | ErrorHeadline
  | LeakHeadline
  | { type: 'heading'; role: StackRole; legacy: boolean }
  | { type: 'damaged-byte'; byte: DamagedByte }
  | { type: 'block-size'; size: number }
  | { type: 'more-damage'; bytes: number }
  | { type: 'guard-mismatch'; from: number; to: number }
  | { type: 'banner' | 'no-frames' | 'tombstone' };

export type ProcessMessage =
  | { type: 'enabled'; program: string; legacyLevel: string | null }
  | { type: 'leak-count'; program: string | null; total: number }
  /** `ambiguous`: other programs could log the same words. */
  | { type: 'status'; text: string; ambiguous: boolean; loss?: LossKind; fillsTrace?: boolean; isRoutine?: boolean }
  | { type: 'written-dump'; file: string }
  | { type: 'option-error'; program: string; text: string }
  | { type: 'signal-hint'; text: string }
  | { type: 'allocator-stats' }
  | { type: 'option-usage' };

export type MallocMessage = FindingMessage | ProcessMessage;

export interface BuildIdMessage {
  type: 'build-id';
  path: string;
  buildId: string;
}

export const buildIdRule = rule<BuildIdMessage>('Build id of', BUILD_ID_LINE, ([path, buildId]) => ({
  type: 'build-id',
  path: path!,
  buildId: buildId!,
}));

type MallocRule = Rule<MallocMessage>;

const PROGRAM = String.raw`(?<!\S)(\S+):`;
const CALL = String.raw`\( ?(\w{1,40}) ?\)`;

const ALLOCATION = ['ALLOCATION', 'Allocation', 'allocation'];
const BACKTRACE = ['Backtrace', 'backtrace', 'BACKTRACE'];

function error(kind: ErrorKind, wording: string, { legacy = false, call = '' } = {}): MallocRule {
  const headline = `(RE)?ALLOCATION ${POINTER}(?: SIZE ${NUMBER})? ${wording}`;
  return rule(ALLOCATION, headline, ([realloc, address, size, printedCall = call]) => ({
    type: 'error',
    kind,
    address: parseAddress(address!),
    // A REALLOCATION line gives the size that was asked for, not the block's.
    size: size && !realloc ? Number(size) : null,
    call: realloc ? 'realloc' : printedCall || null,
    legacy,
  }));
}

const ACCESS_KINDS = {
  read: { freed: 'use-after-free', before: 'heap-underflow', after: 'heap-overflow' },
  write: { freed: 'write-after-free', before: 'front-guard', after: 'rear-guard' },
} as const;

// +++ ALLOCATION 0x7f3a5c001fe0 SIZE 24 HAD AN INVALID READ AT OFFSET 8 AFTER FREE
const accessRule: MallocRule = rule(
  ALLOCATION,
  String.raw`ALLOCATION ${POINTER} SIZE ${NUMBER} HAD AN INVALID (READ|WRITE) AT OFFSET (-?\d{1,15})( AFTER FREE)?`,
  ([address, size, verb, offset, freed]) => {
    const caught = { access: verb!.toLowerCase() as 'read' | 'write', offset: Number(offset) };
    const kind = ACCESS_KINDS[caught.access][freed ? 'freed' : caught.offset < 0 ? 'before' : 'after'];
    return {
      type: 'error',
      kind,
      address: parseAddress(address!),
      size: Number(size),
      call: null,
      legacy: false,
      caught,
    };
  },
);

const ALIGNED = `(?: ALIGNED TO ${NUMBER})?`;
const figureOf = (digits: string | undefined) => (digits ? Number(digits) : null);

// +++ ALLOCATION 0x7f3a5c001fe0 SIZE 40 FROM new[] WAS RELEASED BY delete OF SIZE 4
const mismatchRule: MallocRule = rule(
  ALLOCATION,
  String.raw`ALLOCATION ${POINTER} SIZE ${NUMBER} FROM (malloc|new(?:\[\])?)${ALIGNED} ` +
    String.raw`WAS RELEASED BY (free|realloc|delete(?:\[\])?)(?: OF SIZE ${NUMBER})?${ALIGNED}`,
  ([address, size, allocatedBy, allocatedAlignment, call, releasedSize, releasedAlignment]) => ({
    type: 'error',
    kind: 'mismatched-free',
    address: parseAddress(address!),
    size: Number(size),
    call: call!.toLowerCase(),
    legacy: false,
    caught: {
      mismatch: {
        allocatedBy: allocatedBy!.toLowerCase() as Mismatch['allocatedBy'],
        allocatedAlignment: figureOf(allocatedAlignment),
        releasedSize: figureOf(releasedSize),
        releasedAlignment: figureOf(releasedAlignment),
      },
    },
  }),
);

function heading(role: StackRole, modern: string, legacy: string): MallocRule[] {
  return [
    rule(BACKTRACE, `Backtrace (?:at|of) (?:the )?${modern} ?:?`, () => ({ type: 'heading', role, legacy: false })),
    rule('ALLOCATION', `ALLOCATION ${POINTER} SIZE ${NUMBER} ${legacy} HERE:?`, () => ({
      type: 'heading',
      role,
      legacy: true,
    })),
  ];
}

function status(
  anchor: string,
  wording: string,
  traits: Partial<ProcessMessage & { type: 'status' }> = {},
): MallocRule {
  return rule(anchor, `(${wording})`, ([text]) => ({ type: 'status', text: text!, ambiguous: false, ...traits }));
}

/** The `+++ <program>` that opens a leak line. Markdown can eat the plus signs. */
const LEAKER = String.raw`(?:\+\+\+(?!\+)(.{0,256}?)|(?<!\S)([^\s+]\S*))`;
const REST = '.{0,500}';
const PATH = '(.{0,4096})';

export const mallocRules: MallocRule[] = [
  // This goes first, since a path can end like any other message.
  rule('Dumping', `Dumping to file: ${PATH}`, ([file]) => ({ type: 'written-dump', file: file! })),
  // +++ demo leaked block of size 48 at 0x7a1c2e4010 (leak 1 of 3)
  rule(
    'leaked ',
    String.raw`${LEAKER} leaked block of size ${NUMBER} at ${POINTER} \(leak ${NUMBER} of ${NUMBER}\)`,
    ([program, bareProgram, size, address, index, total]) => ({
      type: 'leak',
      program: program!.trim() || bareProgram! || null,
      size: Number(size),
      address: parseAddress(address!),
      index: Number(index),
      total: Number(total),
    }),
  ),
  ...heading('allocation', '(?:time of )?allocation', 'ALLOCATED'),
  ...heading('free', '(?:time of |original )?free', '(?:FIRST )?FREED'),
  ...heading('failure', '(?:time of )?failure', 'NOW BEING (?:FREED|REALLOCATED)'),
  rule('Backtrace', 'Backtrace failed to get any frames', () => ({ type: 'no-frames' })),
  // allocation[40] = 0x00 (expected 0xbb)
  rule(
    'allocation',
    String.raw`allocation ?\[ ?(-?\d{1,15}) ?\] ?= ?(0x[\da-fA-F]{1,2})(?: ?\(\w+ (0x[\da-fA-F]{1,2})\))?`,
    ([offset, value, expected]) => ({
      type: 'damaged-byte',
      byte: { offset: Number(offset), value: Number(value), expected: expected ? Number(expected) : null },
    }),
  ),
  rule('more changed', `and ${NUMBER} more changed bytes?`, ([bytes]) => ({
    type: 'more-damage',
    bytes: Number(bytes),
  })),
  rule('Size of the block', `Size of the block: ${NUMBER}`, ([size]) => ({ type: 'block-size', size: Number(size) })),
  // Markdown eats some of the stars, and a wrapped line holds only some.
  rule('*', String.raw`(?:\*{1,6} ){5,15}\*{3,6}`, () => ({ type: 'banner' })),

  error('front-guard', String.raw`HAS A CORRUPTED FRONT GUARD(?: \(NOT DUMPING STACKTRACE\))?`),
  error('rear-guard', 'HAS A CORRUPTED REAR GUARD'),
  error('write-after-free', 'USED AFTER FREE'),
  error('freed-pointer', `USED AFTER FREE ${CALL}`),
  error('invalid-tag', String.raw`HAS INVALID TAG \w{1,18} ${CALL}`),
  error('unknown-pointer', `UNKNOWN POINTER ${CALL}`),
  error('corrupted-header', String.raw`HAS CORRUPTED HEADER TAG \w{1,18} AFTER FREE`),
  accessRule,
  mismatchRule,

  error('invalid-tag', String.raw`HAS INVALID TAG \w{1,18} \(NOT DUMPING STACKTRACE\)`, { legacy: true }),
  error('write-after-free', 'WAS USED AFTER BEING FREED', { legacy: true }),
  error('freed-pointer', '(?:BYTES MULTIPLY FREED|OF FREED MEMORY)!?', { legacy: true, call: 'free' }),
  error('unknown-pointer', 'IS CORRUPTED OR NOT ALLOCATED VIA TRACKER!?', { legacy: true, call: 'free' }),
  rule('MISMATCH', String.raw`REAR GUARD MISMATCH \[${NUMBER}, ?${NUMBER}\)`, ([from, to]) => ({
    type: 'guard-mismatch',
    from: Number(from),
    to: Number(to),
  })),
  rule('ALLOCATION', `THERE ARE ${NUMBER} LEAKED ALLOCATIONS`, ([total]) => ({
    type: 'leak-count',
    program: null,
    total: Number(total),
  })),
  rule(
    'DELETING',
    String.raw`DELETING ${NUMBER} BYTES OF LEAKED MEMORY AT ${POINTER} \(${NUMBER} REMAINING\)`,
    ([size, address, remaining]) => ({
      type: 'leak',
      program: null,
      size: Number(size),
      address: parseAddress(address!),
      index: null,
      total: Number(remaining),
    }),
  ),
  rule('+++', String.raw`\+\+\+ (.{1,256}?) did not leak`, ([program]) => ({
    type: 'leak-count',
    program: program!,
    total: 0,
  })),

  rule('malloc ', `${PROGRAM} malloc debug enabled`, ([program]) => ({
    type: 'enabled',
    program: program!,
    legacyLevel: null,
  })),
  rule(
    'libc.debug.malloc',
    String.raw`(?<!\S)(\S+?):? using libc\.debug\.malloc (\d{1,3} \(.{0,40}\))`,
    ([program, level]) => ({ type: 'enabled', program: program!, legacyLevel: level! }),
  ),
  rule('option ', `${PROGRAM} ((?:unknown|bad value for|value set for) option ${REST})`, ([program, text]) => ({
    type: 'option-error',
    program: program!,
    text: text!.trimEnd(),
  })),
  rule('malloc ', `(?:malloc debug options usage:|For malloc debug option descriptions go to:${REST})`, () => ({
    type: 'option-usage',
  })),
  rule("'kill", String.raw`(Run: 'kill -\d{1,3} \d{1,7}' to [a-z ]{1,60})`, ([text]) => ({
    type: 'signal-hint',
    text: `${text!.trimEnd()}.`,
  })),
  status('unreachable', 'Starting to check for unreachable memory', { isRoutine: true }),
  status('Maximum', 'Maximum number of records added, all new operations will be dropped', { fillsTrace: true }),
  status('entries', 'No alloc entries to write'),
  rule('allocator', 'Logging allocator stats', () => ({ type: 'allocator-stats' })),
  status('record ', `(?:Cannot create record alloc file|Failed to write record alloc information:) ${REST}`, {
    loss: 'unwritten-file',
  }),
  status('M_LOG_STATS', String.raw`mallopt\(M_LOG_STATS, 0\) call failed`),
  status('malloc ', 'malloc debug cannot be enabled alongside ASAN', { loss: 'not-enabled' }),
  status('get_malloc_leak_info', `get_malloc_leak_info: (?:At least one|Allocations not) ${REST}`),
  status('tracked', `No tracked pointer found for ${POINTER}`),
  status('hash_index', String.raw`(?:Pointer ${POINTER} )?hash_index \d+ does not (?:exist|have matching frame data)`),
  status('Unable ', `Unable to create file: ${PATH}`, { ambiguous: true, loss: 'unwritten-file' }),
  status('Unable ', `Unable to (?:set up .{1,60} function|open /proc/self/pagemap): ${REST}`, {
    ambiguous: true,
  }),
  status('Failed ', `Failed to read page data: ${REST}`, { ambiguous: true }),

  rule('backtrace:', String.raw`(?<!\S)backtrace:`, () => ({ type: 'tombstone' })),
  rule('fault addr', String.raw`signal \d{1,2} \(SIG(?<!Fatal signal \d+ \(SIG).{0,80} fault addr ${REST}`, () => ({
    type: 'tombstone',
  })),
];
