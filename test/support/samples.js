// Small inputs of each kind, with figures that can be added up by eye.

export const logLine = (pid, message, tid = pid) =>
  `03-09 10:15:02.120 ${String(pid).padStart(5)} ${String(tid).padStart(5)} E malloc_debug: ${message}\n`;

export const logLines = (pid, messages) => messages.map((message) => logLine(pid, message)).join('');

/** A leak list with a block for each size, all from `take(int)`. */
export function leakLog(pid, sizes) {
  const messages = sizes.flatMap((size, index) => [
    `+++ player leaked block of size ${size} at 0x7b0000${index + 1}000 (leak ${index + 1} of ${sizes.length})`,
    'Backtrace at time of allocation:',
    '          #00  pc 0000000000000900  /system/lib64/libplay.so (take(int)+52)',
  ]);
  return logLines(pid, messages);
}

/** 400 bytes in 4 blocks. */
export const heapDump = `Android Native Heap Dump v1.2

Build fingerprint: 'acme/demo/demo:14/AB1/42:userdebug/test-keys'

Total memory: 400
Allocation records: 2
Backtrace size: 16

z 0  sz      100  num    3  bt 7a10001100 7a10001200
z 1  sz      100  num    1  bt 7a10001300 7a10001200
MAPS
7a10000000-7a10010000 r-xp 00000000 fd:03 1711      /system/lib64/libplay.so
END
`;

/** 3 events; 24 bytes in 1 block stay live. */
export const trace = '7: malloc 0x1000 100\n7: malloc 0x2000 24\n7: free 0x1000\n';

/**
 * A dump with names, loaded at `base`. A record is `[size, count, 'library:function', …]`, innermost frame first, and
 * is the zygote's if its size is negative.
 */
export function namedDump(records, base = 0x7a10000000) {
  const pcOf = (frame) => [...frame].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 0xfff1, 1);
  const lines = records.flatMap(([size, count, ...frames]) => {
    const pcs = frames.map((frame) => (base + pcOf(frame)).toString(16));
    const info = frames.map((frame) =>
      frame.replace(/(.*?):(.*)/s, (_, library, name) => `{"/lib/${library}" ${pcOf(frame).toString(16)} "${name}" 8}`),
    );
    const record = `z ${size < 0 ? 0 : 1}  sz ${Math.abs(size)}  num ${count}  bt ${pcs.join(' ')}`;
    return frames.length > 0 ? [record, `  bt_info ${info.join(' ')}`] : [record];
  });
  const total = records.reduce((sum, [size, count]) => sum + Math.abs(size) * count, 0);
  const header = `Android Native Heap Dump v1.2\n\nTotal memory: ${total}\nAllocation records: ${records.length}\nBacktrace size: 16\n`;
  return [
    header,
    ...lines,
    'MAPS',
    `${base.toString(16)}-${(base + 0x10000).toString(16)} r-xp 00000000 fd:03 1 /lib/liball.so`,
    'END',
    '',
  ].join('\n');
}
