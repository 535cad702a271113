// Pictures of memory, as lines for a fixed-width font.
import type { DamagedByte } from '../../model/capture.js';
import type { ErrorReport } from '../../model/report.js';
import { plural } from '../units.js';
import { fillOf } from './fault-address.js';

const BYTES_PER_LINE = 16;

const hex = (byte: number | null) => byte?.toString(16).padStart(2, '0') ?? '??';
const isText = (byte: number | null): byte is number => byte !== null && byte >= 0x20 && byte <= 0x7e;
const asText = (byte: number | null) => (isText(byte) ? String.fromCharCode(byte) : '.');

/** A column holds an offset, the byte expected there, the byte found, and that byte as text. */
function byteColumns(bytes: DamagedByte[], size: number | null, kind: ErrorReport['kind']): string[][] {
  const gap = ['…'];
  const columns = bytes.flatMap(({ offset, expected, value }, index) => {
    const column = [String(offset), hex(expected), hex(value), asText(value)];
    return index > 0 && offset > bytes[index - 1]!.offset + 1 ? [gap, column] : [column];
  });
  const block = [size === null ? '[ block ]' : `[ ${size}-byte block ]`];
  if (kind === 'front-guard') return [...columns, ...(bytes.at(-1)!.offset < -1 ? [gap] : []), block];
  if (kind === 'rear-guard') return [block, ...(size !== null && bytes[0]!.offset > size ? [gap] : []), ...columns];
  return columns;
}

/** Where in or beside its block the access was. After a pointer made of a fill, the offset is of something else. */
export const accessOffsetOf = (error: ErrorReport) => (fillOf(error) ? null : error.offset);

export const isOfFreedBlock = ({ kind }: ErrorReport) =>
  kind === 'use-after-free' || kind === 'write-after-free' || kind === 'freed-pointer';

/**
 *     [ freed 72-byte block ]
 *            ^ read at offset 24
 */
function accessPicture(error: ErrorReport): string[] {
  const { size, access, call } = error;
  const offset = accessOffsetOf(error);
  if (size === null || offset === null || (call !== null && offset === 0)) return [];
  const block = `[ ${isOfFreedBlock(error) ? 'freed ' : ''}${size}-byte block ]`;
  const mark = `^ ${access ?? (call === null ? 'access' : 'pointer')} at offset ${offset}`;
  if (offset < 0) return [`${offset < -1 ? '  … ' : ' '}${block}`, mark];
  if (offset > size) return [`${block} …`, ' '.repeat(block.length + 3) + mark];
  const column = offset === size ? block.length : 1 + Math.floor(((block.length - 2) * offset) / size);
  return [block, ' '.repeat(column) + mark];
}

/**
 *     offset    [ 40-byte block ]  40  41
 *     expected                     bb  bb
 *     found                        21  00
 */
export function damagePicture(error: ErrorReport): string[] {
  const { kind, size, damagedBytes, moreDamagedBytes } = error;
  if (damagedBytes.length === 0) return accessPicture(error);
  const all = damagedBytes.toSorted((a, b) => a.offset - b.offset);
  // The bytes nearest to the block tell the most.
  const shown = kind === 'front-guard' ? all.slice(-BYTES_PER_LINE) : all.slice(0, BYTES_PER_LINE);
  const looksLikeText = shown.filter(({ value }) => isText(value)).length > Math.max(1, shown.length / 2);
  const labels = ['offset  ', 'expected', 'found   ', ...(looksLikeText ? ['as text '] : [])];
  const columns = byteColumns(shown, size, kind);
  const widths = columns.map((cells) => Math.max(...cells.map((cell) => cell.length)));
  const lines = labels.map((label, row) =>
    `${label}  ${columns.map((cells, index) => (cells[row] ?? '').padStart(widths[index]!)).join(' ')}`.trimEnd(),
  );
  if (moreDamagedBytes) {
    lines.push(`${plural(all.length + moreDamagedBytes, 'byte')} damaged in all, from offset ${all[0]!.offset} on`);
  } else if (shown.length < all.length) {
    lines.push(`${plural(all.length, 'byte')} damaged in all, from offset ${all[0]!.offset} to ${all.at(-1)!.offset}`);
  }
  return lines;
}

/** The first bytes of a block, in hex and as text. */
export function contentsPicture(contents: string | null): string[] {
  const bytes = (contents?.match(/../g) ?? []).map((pair) => parseInt(pair, 16));
  const lines: string[] = [];
  for (let at = 0; at < bytes.length; at += BYTES_PER_LINE) {
    const row = bytes.slice(at, at + BYTES_PER_LINE);
    lines.push(
      `${row
        .map(hex)
        .join(' ')
        .padEnd(3 * BYTES_PER_LINE)} ${row.map(asText).join('')}`,
    );
  }
  return lines;
}
