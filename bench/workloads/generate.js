#!/usr/bin/env node
// Writes a large, seeded input file and prints the figures that a reader must find in it.
// usage: generate.js trace|heapdump|scattered|logcat|profile COUNT FILE [SEED]
import { closeSync, openSync, writeSync } from 'node:fs';
import { packet } from '../../test/support/perfetto.js';

const [kind, countText, file, seed = '1'] = process.argv.slice(2);
const count = Number(countText);

let state = Number(seed) | 0 || 1;
function below(limit) {
  state ^= state << 13;
  state ^= state >>> 17;
  state ^= state << 5;
  return (state >>> 0) % limit;
}
const someSize = () => 1 + below(below(20) === 0 ? 65536 : 256);

/** Android 14 records on arm64: timestamps, and pointers whose top byte is a tag (above 2^53). */
function trace(emit) {
  const live = [];
  const spare = [];
  let next = 0x1000;
  let now = 5e12;
  let liveBytes = 0;
  let peakBytes = 0;
  const address = () => spare.pop() ?? `0xb400007${(next++).toString(16).padStart(8, '0')}0`;
  const keep = (pointer, size) => {
    live.push({ pointer, size });
    peakBytes = Math.max(peakBytes, (liveBytes += size));
  };
  const release = () => {
    const index = below(4) ? live.length - 1 - below(Math.min(live.length, 64)) : below(live.length);
    const block = live[index];
    live[index] = live.at(-1);
    live.pop();
    liveBytes -= block.size;
    spare.push(block.pointer);
    return block.pointer;
  };
  for (let i = 0; i < count; i++) {
    const roll = live.length ? below(100) : 50;
    const size = someSize();
    let record;
    if (roll < 46) record = `free ${release()}`;
    else {
      const old = roll < 50 ? release() : null;
      const pointer = address();
      if (old) record = `realloc ${pointer} ${old} ${size}`;
      else if (roll < 92) record = `malloc ${pointer} ${size}`;
      else if (roll < 98) record = `calloc ${pointer} 4 ${size}`;
      else record = `memalign ${pointer} 64 ${size}`;
      keep(pointer, record.startsWith('calloc') ? 4 * size : size);
    }
    now += 100 + below(900);
    emit(`${4100 + below(8)}: ${record} ${now} ${now + 20 + below(70)}`);
  }
  return { events: count, liveBlocks: live.length, liveBytes, peakBytes };
}

/** Each frame has `callees` to choose from. */
function heapdump(emit, callees = 2) {
  const libraries = 40;
  const base = (library) => 0x7000000000 + library * 0x1000000;
  const site = (n) => (base(n % libraries) + 0x1000 + n * 52).toString(16);
  const records = Array.from({ length: count }, () => ({ size: someSize(), num: 1 + below(5) }));
  const liveBytes = records.reduce((sum, { size, num }) => sum + size * num, 0);
  emit(`Android Native Heap Dump v1.2\n\nBuild fingerprint: 'acme/w/w:14/AB1/77:userdebug/dev-keys'\n`);
  emit(`Total memory: ${liveBytes}\nAllocation records: ${count}\nBacktrace size: 16\n`);
  for (const { size, num } of records) {
    // Few outer frames and many inner ones, as in a real call tree.
    const frames = [];
    for (let depth = 0, n = 0; depth < 16; depth++) frames.unshift(site((n = (n * 7 + 1 + below(callees)) % 20011)));
    emit(`z 1  sz ${String(size).padStart(8)}  num    ${num}  bt ${frames.join(' ')}`);
  }
  emit('MAPS');
  for (let i = 0; i < libraries; i++) {
    emit(
      `${base(i).toString(16)}-${(base(i) + 0x200000).toString(16)} r-xp 00000000 fd:01 ${900 + i}    /system/lib64/libpart${i}.so`,
    );
  }
  emit('END');
  return { records: count, liveBlocks: records.reduce((sum, { num }) => sum + num, 0), liveBytes };
}

/** A threadtime log of about COUNT lines, of which about 1 in 20 is from malloc debug. */
function logcat(emit) {
  const line = (level, tag, text) => emit(`03-09 10:11:12.130  4100  4100 ${level} ${tag}: ${text}`);
  const leaks = Math.floor(count / 200);
  let leakedBytes = 0;
  for (let leak = 1; leak <= leaks; leak++) {
    for (let i = 0; i < 190; i++)
      line('D', 'ActivityManager', `Scheduling restart of service com.example.app/.Sync in ${below(1e6)}ms`);
    const size = someSize();
    const site = below(500);
    leakedBytes += size;
    line(
      'E',
      'malloc_debug',
      `+++ demo leaked block of size ${size} at 0x${(0x7b00000000 + leak * 0x20000).toString(16)} (leak ${leak} of ${leaks})`,
    );
    line('E', 'malloc_debug', 'Backtrace at time of allocation:');
    for (let i = 0; i < 8; i++) {
      const pc = (0x1000 + site * 64 + i * 0x10000).toString(16).padStart(16, '0');
      line(
        'E',
        'malloc_debug',
        `          #0${i}  pc ${pc}  /system/lib64/libpart${i}.so (step${site}(int)+${4 * i + 4})`,
      );
    }
  }
  return { leaks, leakedBytes };
}

/** One dump of heapprofd on Android 12, in packets of its size. Each sample has a stack of its own, 12 to 31 deep. */
function profile() {
  const [FRAMES, LIBRARIES, SAMPLES_A_PACKET, STACKS_A_PACKET] = [20_000, 40, 20_000, 5000];
  const write = (fields) => writeSync(fd, packet(fields));
  const numbered = (length, fieldsOf, first = 0) =>
    Array.from({ length }, (_, index) => ({ 1: first + index + 1, ...fieldsOf(first + index + 1) }));
  const totals = { liveBytes: 0, liveBlocks: 0 };
  let index = 0;
  for (let done = 0; done < count; done += SAMPLES_A_PACKET) {
    const sampleOf = () => {
      const [freed, live] = [below(40), below(4)];
      totals.liveBytes += 4096 * live;
      totals.liveBlocks += live;
      return { 2: 4096 * (freed + live), 3: 4096 * freed, 5: freed + live, 6: freed };
    };
    const samples = numbered(Math.min(SAMPLES_A_PACKET, count - done), sampleOf, done);
    write({ 37: { 5: { 1: 4100, 2: samples, 11: 'libc.malloc', 12: 4096 }, 6: true, 7: index++ } });
  }
  write({
    12: {
      17: numbered(LIBRARIES, (id) => ({ 2: `lib${id}.so` })),
      19: numbered(LIBRARIES, (id) => ({ 7: id })),
      5: numbered(FRAMES, (id) => ({ 2: `function_${id}` })),
      6: numbered(FRAMES, (id) => ({ 2: id, 3: 1 + (id % LIBRARIES), 4: 16 * id })),
    },
  });
  // A stack shares all but its innermost calls with a recent one.
  const recent = [Array.from({ length: 31 }, () => 1 + below(FRAMES))];
  const stackOf = () => {
    const frames = recent[below(recent.length)].slice(0, 10 + below(18));
    for (let own = 2 + below(3); own > 0; own--) frames.push(1 + below(FRAMES));
    recent[recent.length < 1000 ? recent.length : below(1000)] = [...frames, ...recent[0]].slice(0, 31);
    return { 2: frames };
  };
  for (let done = 0; done < count; done += STACKS_A_PACKET)
    write({ 12: { 7: numbered(Math.min(STACKS_A_PACKET, count - done), stackOf, done) } });
  write({ 37: { 7: index } });
  return totals;
}

const generate = { trace, heapdump, scattered: (emit) => heapdump(emit, 20011), logcat, profile }[kind];
if (!generate || !(count > 0) || !file) {
  console.error('usage: generate.js trace|heapdump|scattered|logcat|profile COUNT FILE [SEED]');
  process.exit(2);
}
const fd = openSync(file, 'w');
let pending = '';
const figures = generate((line) => {
  pending += `${line}\n`;
  if (pending.length > 1 << 20) {
    writeSync(fd, pending);
    pending = '';
  }
});
writeSync(fd, pending);
closeSync(fd);
console.log(JSON.stringify(figures));
