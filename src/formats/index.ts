import type { Format } from './format.js';
import { mixedFormat } from './mixed.js';
import { studioExportFormat } from './studio-export.js';
import { strayStackFileFormat } from './trace/stack-pairing.js';

/** Formats that fill a file of their own, and are known by its start. */
const formats: Format[] = [strayStackFileFormat, studioExportFormat];

/** Logs, dumps and traces can stand anywhere in a text, so any other text is searched for all three. */
export function formatOf(head: string): Format {
  return formats.find((format) => format.recognize(head)) ?? mixedFormat;
}
