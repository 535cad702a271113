import type { Unit } from '../../analysis/explore/flame.js';
import { functionOf, libraryOf, qualifiedName } from '../../analysis/stacks/frames.js';
import type { Frame } from '../../model/stack.js';
import { formatBytes, formatCount, plural, signed } from '../../reports/units.js';

export const UNITS = { bytes: 'Bytes', blocks: 'Blocks' };

/** With no return type and no arguments. A placeholder, such as `[8 bytes, no stack]`, has neither. */
export const shortName = (frame: Frame) =>
  frame.function === null || frame.pc === '0x0' ? functionOf(frame) : qualifiedName(frame.function) || frame.function;

export function ownerLabel(frame: Frame, by: 'library' | 'function'): { label: string; title: string } {
  return by === 'library'
    ? { label: libraryOf(frame), title: frame.library ?? '' }
    : { label: shortName(frame), title: functionOf(frame) };
}

export interface Formats extends Record<Unit, (value: number) => string> {
  count: (value: number) => string;
}

/** A diff's figures have a sign. */
export function formatsFor(isDiff: boolean, counted = 'block'): Formats {
  const format = (plain: (value: number) => string) => (value: number) =>
    isDiff && value !== 0 ? signed(value, plain) : plain(value);
  const bytes = format(formatBytes);
  return { bytes, held: bytes, blocks: format((count) => plural(count, counted)), count: format(formatCount) };
}
