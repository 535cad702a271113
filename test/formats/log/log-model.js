// A random set of findings, the entries that a device logs for it, and what a reader must make of them.
import fc from 'fast-check';
import { BANNER } from '../../support/logs.js';
import { stackOf } from '../../support/read.js';

const FUNCTIONS = [
  'main',
  'drop(char*)',
  'operator+(Name const&, Name const&)',
  'Tile::operator()(int) const',
  'std::__1::vector<int, std::__1::allocator<int> >::reserve(unsigned long)',
  '(anonymous namespace)::run()::{lambda(int)#1}::operator()(int) const',
  null,
];
const LIBRARIES = [
  '/system/lib64/libmix.so',
  '/apex/com.android.runtime/lib64/bionic/libc.so',
  '/data/app/café-1/base.apk',
];

const site = fc.record({
  pc: fc.integer({ min: 1, max: 0xffffff }),
  library: fc.constantFrom(...LIBRARIES),
  name: fc.constantFrom(...FUNCTIONS),
});
const stack = fc.array(site, { minLength: 1, maxLength: 3 });
const size = fc.integer({ min: 1, max: 5000 });
const blocks = fc.array(fc.record({ size, stack }), { minLength: 1, maxLength: 3 });

const FAILURE = ['failure', 'Backtrace at time of failure:'];
const ERRORS = {
  'rear-guard': { words: (n) => `SIZE ${n} HAS A CORRUPTED REAR GUARD`, hasBytes: true, headings: [FAILURE] },
  'write-after-free': {
    words: () => 'USED AFTER FREE',
    hasBytes: true,
    headings: [['free', 'Backtrace at time of free:']],
  },
  'freed-pointer': {
    words: () => 'USED AFTER FREE (realloc)',
    headings: [['free', 'Backtrace of original free:'], FAILURE],
  },
  'unknown-pointer': { words: () => 'UNKNOWN POINTER (free)', headings: [FAILURE] },
};

export const models = fc.record({
  errors: fc.uniqueArray(
    fc.record({ kind: fc.constantFrom(...Object.keys(ERRORS)), size, free: stack, failure: stack }),
    {
      selector: ({ kind }) => kind,
      maxLength: 3,
    },
  ),
  leaks: blocks.filter((leaks) => new Set(leaks.map((leak) => leak.size)).size === leaks.length),
  scan: fc.option(blocks),
});

const PID = 12812;
const hex = (value, digits) => value.toString(16).padStart(digits, '0');
const addressAt = (index) => hex(0x7a1c2e4010 + 0x1000 * index, 1);
const totalOf = (leaks) => leaks.reduce((sum, leak) => sum + leak.size, 0);

const framesText = (sites) =>
  sites
    .map(
      ({ pc, library, name }, index) =>
        `          #0${index}  pc ${hex(pc, 16)}  ${library}${name ? ` (${name}+24)` : ''}\n`,
    )
    .join('');

function errorMessages(error, index) {
  const { words, hasBytes, headings } = ERRORS[error.kind];
  return [
    BANNER,
    `+++ ALLOCATION 0xb40000${addressAt(index)} ${words(error.size)}`,
    ...(hasBytes ? [`  allocation[${error.size}] = 0x01 (expected 0xbb)`] : []),
    ...headings.flatMap(([role, heading]) => [heading, framesText(error[role])]),
    BANNER,
  ];
}

const leakMessages = (leak, index, { length }) => [
  `+++ gallery leaked block of size ${leak.size} at 0x${addressAt(index)} (leak ${index + 1} of ${length})`,
  'Backtrace at time of allocation:',
  framesText(leak.stack),
];

const scanMessages = (leaks) => [
  `${totalOf(leaks)} bytes in ${leaks.length} allocations unreachable out of 524288 bytes in 2041 allocations`,
  ...leaks.map((leak, index) => `  ${leak.size} bytes unreachable at ${addressAt(index)}\n${framesText(leak.stack)}`),
];

/** With another process's lines between them, and a crash at the end. */
export function entriesOf({ errors, leaks, scan }) {
  const by = (tag, pid, tid) => (message) => ({ pid, tid, tag, message });
  const own = [
    ...errors.flatMap(errorMessages).map(by('malloc_debug', PID, PID + 3)),
    ...(scan ? scanMessages(scan) : []).map(by('libmemunreachable', PID, PID)),
    ...leaks.flatMap(leakMessages).map(by('malloc_debug', PID, PID)),
  ];
  const noise = by('ActivityManager', 401, 401)('Scheduling restart of service com.example/.Sync #3');
  const crash = [BANNER, 'backtrace:', '      #03 pc 000000000004e40c  /lib/libc.so (abort+164) (BuildId: 9f2c51d0)'];
  return [
    ...own.flatMap((entry, index) => (index % 4 === 0 ? [noise, entry] : [entry])),
    ...crash.map(by('DEBUG', 1205, 1205)),
  ].map((entry, index) => ({ ...entry, milliseconds: 100 + Math.floor(index / 3) }));
}

const framesOf = (sites) => sites.map(({ pc, library, name }) => [`0x${hex(pc, 1)}`, library, name]);

export function expectedOf({ errors, leaks, scan }, { hasPid }) {
  const capture = (kind, listed, found = []) => ({
    kind,
    pid: hasPid ? PID : null,
    program: kind === 'log' ? 'gallery' : null,
    bytes: totalOf(listed),
    blocks: listed.length,
    warnings: [],
    leaks: listed.map((leak, index) => [leak.size, `0x${addressAt(index)}`, framesOf(leak.stack)]),
    errors: found.map((error, index) => {
      const { hasBytes, headings } = ERRORS[error.kind];
      const stacks = ['free', 'failure'].map((role) =>
        headings.some(([own]) => own === role) ? framesOf(error[role]) : [],
      );
      return [error.kind, `0xb40000${addressAt(index)}`, 1, hasBytes ? [[error.size, 1, 0xbb]] : [], ...stacks];
    }),
  });
  return [capture('log', leaks, errors), ...(scan ? [capture('unreachable', scan)] : [])];
}

/** What was read, in the shape of `expectedOf`. */
export function outlineOf(captures) {
  const outlines = captures.map((capture) => {
    const { kind, pid, program, bytes, blocks, warnings, groups, errors } = capture;
    const frames = (id) => stackOf(capture, id).map((site) => [site.pc, site.library, site.function]);
    return {
      ...{ kind, pid, program, bytes, blocks, warnings },
      leaks: groups.map((group) => [group.size, group.address, frames(group.stack)]),
      errors: errors.map((error) => [
        ...[error.kind, error.address, error.count, error.damagedBytes.map(Object.values)],
        ...[frames(error.stacks.free), frames(error.stacks.failure)],
      ]),
    };
  });
  return outlines.sort((a, b) => a.kind.localeCompare(b.kind));
}
