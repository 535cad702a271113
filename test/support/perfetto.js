// Writes Perfetto traces, field by field.
import { deflateSync } from 'node:zlib';

export function varint(value) {
  const bytes = [];
  if (typeof value === 'bigint') for (; value > 0x7fn; value >>= 7n) bytes.push(Number(value & 0x7fn) | 0x80);
  else for (; value > 0x7f; value = Math.floor(value / 128)) bytes.push((value % 128) | 0x80);
  return [...bytes, Number(value)];
}

/** `{ 1: 'text', 2: [3, 4], 5: { 1: true } }`: keys are field numbers, and a list is a repeated field. */
export function message(fields) {
  const parts = [];
  let small = [];
  for (const [number, values] of Object.entries(fields)) {
    for (const value of Array.isArray(values) ? values : [values]) {
      if (value === undefined) continue;
      if (typeof value !== 'string' && typeof value !== 'object') {
        small.push(...varint(8 * number), ...varint(value));
        continue;
      }
      const bytes = typeof value === 'string' || Buffer.isBuffer(value) ? Buffer.from(value) : message(value);
      parts.push(Buffer.from([...small, ...varint(8 * number + 2), ...varint(bytes.length)]), bytes);
      small = [];
    }
  }
  return Buffer.concat([...parts, Buffer.from(small)]);
}

/** The tracing service appends the sequence to what the writer wrote. */
export const packet = (fields, sequence = 2) =>
  message({ 1: Buffer.concat([message(fields), message({ 3: 9999, 10: sequence })]) });

export const compressed = (packets) => message({ 1: { 50: deflateSync(Buffer.concat(packets)) } });

export const config = (heapprofd, source = 'android.heapprofd') =>
  packet({ 33: { 2: { 1: { 1: source, 105: heapprofd } } } }, 1);

export const LIBRARY = { path: '/data/app/com.example.sketch-1/lib/arm64/libsketch.so', buildId: 'a1b2c3d4e5f60718' };

/** A frame is a function's name, or `{ name, pc, file, line }` with the fields of `LIBRARY`, `offset` and `bias`. */
function frameOf(frame) {
  const { name = '', ...rest } = typeof frame === 'string' ? { name: frame } : frame;
  const pc = [...name].reduce((hash, letter) => (hash * 31 + letter.charCodeAt(0)) % 0xfff1, 1);
  return { ...LIBRARY, name, pc, ...rest };
}

export const pcOf = (name) => frameOf(name).pc;

/** Writes the packets of one sequence as heapprofd does: the samples, then their tables, then an empty last packet. */
export class Heapprofd {
  index = 0;
  ids = new Map();

  constructor({ sequence = 2, isAndroid10 = false } = {}) {
    Object.assign(this, { sequence, isAndroid10 });
  }

  /**
   * A sample is `[frames, allocated, freed]` with the innermost frame first, and can add fields of its own. `header`
   * adds fields to the dump.
   */
  dump(samples, { pid = 4100, heap = 'libc.malloc', interval = 4096, header } = {}) {
    const { isAndroid10, sequence } = this;
    const isFirst = this.index === 0;
    if (isAndroid10) this.ids.clear();
    this.tables = { 16: [], 17: [], 5: [], 18: [], 19: [], 6: [], 7: [] };
    const count = (bytes) => Math.ceil(bytes / interval);
    const rows = samples.map(([frames, allocated, freed = 0, more]) => ({
      ...{ 1: this.callstack(frames), 2: allocated, 3: freed, 5: count(allocated), 6: count(freed) },
      ...more,
    }));
    const dump = { 1: pid, 2: rows, 3: true, 9: 1e9 * (this.index + 1), ...header };
    const { tables } = this;
    if (isAndroid10) {
      const strings = [16, 17, 5, 18].flatMap((table) => tables[table]);
      return [
        packet({ 37: { 1: strings, 2: tables[6], 3: tables[7], 4: tables[19], 5: dump, 7: this.index++ } }, sequence),
      ];
    }
    return [
      ...(isFirst ? [packet({ 13: 1, 42: 1 }, sequence)] : []),
      packet({ 37: { 5: { 11: heap, 12: interval, 13: interval, ...dump }, 6: true, 7: this.index++ } }, sequence),
      packet({ 12: tables }, sequence),
      packet({ 37: { 7: this.index++ } }, sequence),
    ];
  }

  entry(table, key, fieldsOf) {
    if (!this.ids.has(`${table} ${key}`)) {
      const fields = fieldsOf();
      this.ids.set(`${table} ${key}`, this.ids.size + 1);
      this.tables[table].push({ 1: this.ids.size, ...fields });
    }
    return this.ids.get(`${table} ${key}`);
  }

  text(table, text, encoding) {
    return text ? this.entry(table, text, () => ({ 2: Buffer.from(text, encoding) })) : undefined;
  }

  callstack(frames) {
    return this.entry(7, JSON.stringify(frames), () => ({ 2: frames.map((one) => this.frame(one)).reverse() }));
  }

  frame(frame) {
    const { name, pc, file, line, path, buildId, offset, bias } = frameOf(frame);
    const mapping = this.entry(19, `${path} ${offset}`, () => ({
      ...{ 2: this.text(16, buildId, 'hex'), 3: offset, 6: bias },
      7: path.split('/').map((part) => this.text(17, part)),
    }));
    return this.entry(6, JSON.stringify(frame), () => ({
      ...{ 2: this.text(5, name), 3: mapping, 4: pc },
      ...{ 5: this.text(18, file), 6: line },
    }));
  }
}

/** `lines` maps a pc to its calls, innermost first, each as `[function, file, line]`. */
export function moduleSymbols(lines, { path, buildId } = LIBRARY) {
  const addresses = Object.entries(lines).map(([pc, calls]) => ({
    1: Number(pc),
    2: calls.map(([name, file, line]) => ({ 1: name, 2: file, 3: line })),
  }));
  return message({ 1: { 61: { 1: path, 2: Buffer.from(buildId, 'hex'), 3: addresses } } });
}

export const KIB = 1024;

/** Three dumps. `remember` leaks 400 KiB between each, `warm` fills a cache once, and `draw` frees all that it takes. */
export function growingApp(options) {
  const writer = new Heapprofd(options);
  const dumps = [1, 2, 3].map((step) =>
    writer.dump([
      [['malloc', 'remember', 'main'], 400 * KIB * step],
      [['malloc', 'warm', 'main'], 100 * KIB, 20 * KIB],
      [['malloc', 'draw', 'main'], 4000 * KIB * step, 4000 * KIB * step],
    ]),
  );
  return [config({ 1: 4096, 2: 'com.example.sketch' }), ...dumps.flat()];
}
