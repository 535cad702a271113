import type { Frame } from './stack.js';

/** The text of a frame's source line, trimmed, or null where it is not at hand. Ask only for frames that are shown. */
export type SourceLines = (frame: Frame) => string | null;

export const NO_SOURCE: SourceLines = () => null;
