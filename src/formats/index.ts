import { protobufTombstoneOf } from './crash/protobuf-tombstone.js';
import { crashes } from './crash/reader.js';
import type { EmbeddedFormat } from './embedded-format.js';
import type { Format } from './format.js';
import { heapDumps } from './heapdump/reader.js';
import { mallocDebugLog } from './log/reader.js';
import { nativeFacts } from './native/reader.js';
import { otherTools } from './other-tools.js';
import { perfettoTraces } from './perfetto/reader.js';
import { textWith } from './router.js';
import { studioExportOf } from './studio-export.js';
import { anyTextOf } from './text.js';
import { traces } from './trace/reader.js';
import { strayStackFileFormat } from './trace/stack-file.js';

/** What can stand anywhere in a text. A format that adds to another's captures comes after it. */
export const embeddedFormats: EmbeddedFormat[] = [mallocDebugLog, nativeFacts, crashes, otherTools, heapDumps, traces];

export const textFormat = textWith(embeddedFormats);
export const studioExportFormat = studioExportOf(textFormat);

/** The first that recognizes a stream's first bytes reads it. Text takes any, so a binary format stands before it. */
export const formats: Format[] = [
  protobufTombstoneOf(textFormat),
  perfettoTraces,
  anyTextOf([strayStackFileFormat, studioExportFormat, textFormat]),
];

export const formatOf = (start: Buffer): Format => formats.find((format) => format.recognize(start))!;
