// Small inputs of each kind, with figures that can be added up by eye.

export const logLine = (pid, message, tid = pid) =>
  `03-09 10:15:02.120 ${String(pid).padStart(5)} ${String(tid).padStart(5)} E malloc_debug: ${message}\n`;

/** A leak list with a block for each size, all from `take(int)`. */
export function leakLog(pid, sizes) {
  return sizes
    .flatMap((size, index) => [
      `+++ player leaked block of size ${size} at 0x7b0000${index + 1}000 (leak ${index + 1} of ${sizes.length})`,
      'Backtrace at time of allocation:',
      '          #00  pc 0000000000000900  /system/lib64/libplay.so (take(int)+52)',
    ])
    .map((message) => logLine(pid, message))
    .join('');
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
