import type { Format } from './format.js';
import { heapDumpFormat } from './heapdump/index.js';
import { logFormat } from './log/index.js';
import { traceFormat } from './trace/index.js';
import { strayStackFileFormat } from './trace/stack-pairing.js';

const formats: Format[] = [strayStackFileFormat, heapDumpFormat, traceFormat];

/** A log has no mark of its own, and its findings can stand anywhere, so any other text is read as one. */
export function formatOf(head: string): Format {
  return formats.find((format) => format.recognize(head)) ?? logFormat;
}
