import type { Format } from '../format.js';
import { beginTrace } from './stack-pairing.js';
import { looksLikeRecord } from './tolerant-record.js';
import { TraceReader } from './trace-reader.js';

/** More text than this before a handful of records is a log that happens to quote them. */
const MAX_PROSE_LINES = 50;
/** Findings of malloc debug or libmemunreachable, which only the log reader would keep. */
const LOG_FINDING = /\+\+\+ \S|unreachable allocation/;

/** The file that the `record_allocs` option writes. It has no header, so it is known by its lines. */
export const traceFormat: Format = {
  recognize(head) {
    const lines = head.split(/[\r\n]+/).filter((line) => /[^\s>]/.test(line));
    const records = lines.filter((line) => looksLikeRecord(line) && /0x|\(nil\)/i.test(line)).length;
    if (records === 0 || LOG_FINDING.test(head)) return false;
    const prose = lines.findIndex(looksLikeRecord);
    return prose <= Math.max(MAX_PROSE_LINES, records) && records * 4 >= lines.length - prose;
  },

  async read(source, sink) {
    const reader = new TraceReader(source, await beginTrace(source, sink));
    await reader.read();
    return { lines: reader.lines };
  },
};
