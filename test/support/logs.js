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

export const readLog = (lines, chunkBytes) => read(textFormat, `${lines.flat().join('\n')}\n`, chunkBytes);

export const functionsOf = (capture, stack) => stackOf(capture, stack).map((site) => site.function);
