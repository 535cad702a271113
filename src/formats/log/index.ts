import { LineBlocks, MAX_LINE_BYTES } from '../../input/lines.js';
import type { Format } from '../format.js';
import { LogParser } from './log-parser.js';
import { isStudioExport, readStudioExport } from './studio-export.js';
import { TextLog } from './text-log.js';

/** A device writes a report in a few milliseconds. */
const QUIET_MS = 300;

/** malloc debug's messages and libmemunreachable's scans, in any text. */
export const logFormat: Format = {
  recognize: () => true,

  async read(source, sink) {
    const parser = new LogParser(source.name, sink);
    if (isStudioExport(source.head)) {
      const lines = await readStudioExport(source, parser);
      parser.finish(null);
      return { lines };
    }
    const log = new TextLog(parser);
    const blocks = new LineBlocks(source.chunks);
    const quiet =
      sink.sighting &&
      setTimeout(() => {
        log.pause();
      }, QUIET_MS);
    try {
      for await (const block of blocks) {
        const { order } = parser;
        log.read(block);
        // A device's log is never quiet, so only the lines that matter put the wait off.
        if (parser.order > order || log.isHolding) quiet?.refresh();
      }
    } finally {
      clearTimeout(quiet);
    }
    log.end();
    parser.finish(source.head);
    if (blocks.brokeLine) {
      sink.note(`A line longer than ${MAX_LINE_BYTES >> 20} MiB was read in pieces; a message across two is missed.`);
    }
    return { lines: blocks.lines };
  },
};
