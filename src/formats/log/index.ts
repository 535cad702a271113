import { LineBlocks, MAX_LINE_BYTES } from '../../input/lines.js';
import type { Format } from '../format.js';
import { LogParser } from './log-parser.js';
import { isStudioExport, readStudioExport } from './studio-export.js';
import { TextLog } from './text-log.js';

/** malloc debug's messages and libmemunreachable's scans, in any text. */
export const logFormat: Format = {
  recognize: () => true,

  async read(source, sink) {
    const parser = new LogParser();
    if (isStudioExport(source.head)) {
      const lines = await readStudioExport(source, parser);
      parser.finish(source.name, sink);
      return { lines };
    }
    const log = new TextLog(parser);
    const blocks = new LineBlocks(source.chunks);
    for await (const block of blocks) log.read(block);
    parser.finish(source.name, sink);
    if (blocks.brokeLine) {
      sink.note(`A line longer than ${MAX_LINE_BYTES >> 20} MiB was read in pieces; a message across two is missed.`);
    }
    return { lines: blocks.lines };
  },
};
