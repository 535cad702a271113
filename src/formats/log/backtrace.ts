import { inFullStyle, type FrameLine } from './frame-line.js';

/** Four times the most that malloc debug prints. */
const MAX_FRAMES = 1024;

/** The frames of one stack, as they arrive. */
export class Backtrace {
  readonly frames: FrameLine[] = [];
  /** A frame is missing or cut short. */
  incomplete = false;
  private ended = false;

  /** `announced`: a heading stood before it. */
  constructor(readonly announced: boolean) {}

  /** Takes a frame, unless it is the start of someone else's backtrace, such as a tombstone's. */
  accept(frame: FrameLine): boolean {
    const last = this.frames.at(-1);
    // Numbers that start again mean another backtrace, except in a retyped one that repeats a number.
    this.ended ||= last
      ? frame.index < last.index || (frame.index === last.index && !(frame.narrow && last.narrow))
      : !this.announced && frame.narrow && frame.site.buildId !== null;
    if (this.ended) return false;
    if (frame.cut || frame.index > Math.max(this.frames.length, (last?.index ?? -1) + 1)) this.incomplete = true;
    if (this.frames.length === MAX_FRAMES) this.incomplete = true;
    else this.frames.push(frame.index >= 10 && this.isFullStyle() ? inFullStyle(frame) : frame);
    return true;
  }

  private isFullStyle(): boolean {
    return this.frames.some(({ site }) => site.pcBase === 'elf');
  }
}
