import { shortList } from '../base/lists.js';

const UNITS = ['KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

/** `1234567` gives `1,234,567`. Not by Intl, which is slow to start. */
export function formatCount(count: number): string {
  return String(count).replace(/(?<!\.\d*)\B(?=(?:\d{3})+(?!\d))/g, ',');
}

/** Exact below 1 KiB, and to three figures from there: `684 B`, `1.09 KiB`, `31.5 MiB`. */
export function formatBytes(bytes: number): string {
  if (bytes < 0) return `-${formatBytes(-bytes)}`;
  if (bytes < 1024) return `${formatCount(Math.round(bytes))} B`;
  let value = bytes / 1024;
  let unit = 0;
  for (; value >= 1023.5 && unit < UNITS.length - 1; unit++) value /= 1024;
  return `${value.toFixed(value < 9.995 ? 2 : value < 99.95 ? 1 : 0)} ${UNITS[unit]!}`;
}

/** `plural(1200, 'block')` gives `1,200 blocks`. */
export function plural(count: number, one: string, many = `${one}s`): string {
  return `${formatCount(count)} ${count === 1 ? one : many}`;
}

/** Never rounds a part to nothing or to the whole. */
export function formatShare(part: number, whole: number): string {
  if (part >= whole) return '100%';
  const percent = (100 * part) / whole;
  if (percent > 0 && percent < 1) return '<1%';
  return `${Math.min(99, Math.round(percent))}%`;
}

export const signed = (value: number, format: (value: number) => string) =>
  (value < 0 ? '-' : '+') + format(Math.abs(value));

export const inBlocks = (bytes: number, blocks: number) => `${formatBytes(bytes)} in ${plural(blocks, 'block')}`;

export function formatDuration(ns: number): string {
  const unit = Math.min(3, Math.floor((String(Math.round(ns)).length - 1) / 3));
  return `${formatCount(Number((ns / 1000 ** unit).toPrecision(3)))} ${['ns', 'µs', 'ms', 's'][unit]!}`;
}

/** As `--every` takes it: `90000` gives `90s`. */
export function durationFlag(ms: number): string {
  const [unit, size] = Object.entries({ h: 3_600_000, m: 60_000, s: 1000 }).find(([, size]) => ms % size === 0) ?? [
    'ms',
    1,
  ];
  return `${ms / size}${unit}`;
}

export const inProcesses = (count = 1) => (count > 1 ? `, in ${formatCount(count)} processes` : '');

const NAMES_SHOWN = 8;

export const listed = (names: string[]) => shortList(names, NAMES_SHOWN, formatCount);
