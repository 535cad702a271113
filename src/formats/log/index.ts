import { countNewlines } from '../../input/chunks.js';
import { BlockSplitter } from '../blocks.js';
import type { Format } from '../format.js';
import { LogReader } from './log-reader.js';

/** malloc debug's messages and libmemunreachable's scans, in a text that is known to hold no dump and no trace. */
export const logFormat: Format = {
  recognize: () => true,

  async read(source, sink) {
    const log = new LogReader(source, sink);
    let lines = 0;
    source.allowReuse?.();
    try {
      for await (const { bytes, kind } of new BlockSplitter().blocksOf(source.chunks)) {
        lines += countNewlines(bytes) + Number(kind === 'last');
        log.read(bytes, kind);
      }
    } finally {
      log.close();
    }
    log.finish();
    return { lines };
  },
};
