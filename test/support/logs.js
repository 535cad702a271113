// Builds logs for the tests of the log reader, and reads them.
import { textFormat } from '../../dist/src/formats/index.js';
import { read, stackOf } from './read.js';

export const BANNER = Array(16).fill('***').join(' ');

export const frame = (index, name) =>
  `          #${String(index).padStart(2, '0')}  pc 0000a${index}00  /lib/libx.so (${name}+8)`;

export const leak = (index, total, size, name) => [
  `+++ demo leaked block of size ${size} at 0x${index}000 (leak ${index} of ${total})`,
  ...(name ? ['Backtrace at time of allocation:', frame(0, name)] : []),
];

/** Messages in the threadtime format. */
export const logged = (messages, { pid = 70, tid = pid, tag = 'malloc_debug' } = {}) =>
  messages.map((message) => `05-14 09:41:07.102 ${pid} ${tid} E ${tag}: ${message}`);

/** Facts of the native parts, in the same format. */
export const stated = (facts, where) =>
  logged(
    facts.map((fact) => JSON.stringify(fact)),
    { ...where, tag: 'mdtool' },
  ).map((line) => line.replace('E mdtool', 'I mdtool  '));

/** All that the shim logs of a process that leaks one block of `bytes`, or none. */
export function life(id, pid, bytes = 0) {
  const blocks = Math.sign(bytes);
  const fact = (n, fields) => stated([{ fact: fields.fact, id, n, ...fields }], { pid });
  const scanned = (...messages) => logged(messages, { pid, tag: 'libmemunreachable' });
  return [
    ...fact(1, { fact: 'start', program: 'demo', parentPid: 1, timeUs: 5, checks: ['leaks', 'frees'] }),
    ...logged(['demo: malloc debug enabled'], { pid }),
    ...scanned(`collecting thread info for process ${pid}...`),
    ...fact(2, { fact: 'scan', trigger: 'exit', program: 'demo' }),
    ...fact(3, { fact: 'scan-done', blocks }),
    ...scanned(`${bytes} bytes in ${blocks} allocations unreachable out of 90 bytes in 2 allocations`),
    ...(blocks ? scanned(`  ${bytes} bytes unreachable at 1000`) : []),
    ...fact(4, { fact: 'end', status: 0, errors: 0 }),
  ];
}

export const readLog = (lines, chunkBytes) => read(textFormat, `${lines.flat().join('\n')}\n`, chunkBytes);

export const functionsOf = (capture, stack) => stackOf(capture, stack).map((site) => site.function);
