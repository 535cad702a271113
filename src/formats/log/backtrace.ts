import { inFullStyle, type FrameLine } from './frame-line.js';

/** Sixteen times the most that malloc debug prints. */
const MAX_FRAMES = 4096;
/** A device logs a backtrace as one entry, and cuts it here with no mark. */
const ENTRY_CHARS = 4053;
const INDENT_CHARS = 10;

/** The frames of one stack, as they arrive. */
export class Backtrace {
  readonly frames: FrameLine[] = [];
  private hasGap = false;
  private ended = false;
  private chars = -1;
  /** logd has folded copies of the last frame, and prints the last of them. */
  private expectsCopy = false;

  /** `announced`: a heading stood before it. */
  constructor(readonly announced: boolean) {}

  /** A frame is missing or cut short. */
  get incomplete(): boolean {
    const last = this.frames.at(-1)?.site;
    return this.hasGap || (this.chars === ENTRY_CHARS && last?.function === null && last.buildId === null);
  }

  /** Takes a frame, unless it is the start of someone else's backtrace, such as a tombstone's. */
  accept(frame: FrameLine): boolean {
    const last = this.frames.at(-1);
    const isCrashFrame = frame.narrow && frame.site.buildId !== null;
    // Numbers that start again mean another backtrace, except in a retyped one that repeats a number.
    this.ended ||= last
      ? frame.index < last.index ||
        (frame.index === last.index && !(frame.narrow && last.narrow) && !this.expectsCopy) ||
        (isCrashFrame && !last.narrow)
      : !this.announced && isCrashFrame;
    if (this.ended) return false;
    this.expectsCopy = false;
    this.chars += INDENT_CHARS + frame.length + 1;
    if (frame.cut || frame.index > Math.max(this.frames.length, (last?.index ?? -1) + 1)) this.hasGap = true;
    if (this.frames.length === MAX_FRAMES) this.hasGap = true;
    // Part of a pc is another address.
    else if (!frame.cut || frame.site.library !== null)
      this.frames.push(frame.index >= 10 && this.isFullStyle() ? inFullStyle(frame) : frame);
    return true;
  }

  /** False if there is no frame to repeat. */
  repeatLast(copies: number): boolean {
    const last = this.frames.at(-1);
    if (!last || this.ended) return false;
    const kept = Math.min(copies, MAX_FRAMES - this.frames.length);
    for (let copy = 0; copy < kept; copy++) this.frames.push(last);
    this.hasGap ||= kept < copies;
    this.expectsCopy = true;
    return true;
  }

  private isFullStyle(): boolean {
    return this.frames[0]?.site.pcBase === 'elf' || this.frames.at(-1)?.site.pcBase === 'elf';
  }
}
