import { UserError } from '../../model/user-error.js';
import type { Format } from '../format.js';
import { HeapDumpParser, isHeapDumpLine } from './parser.js';
import { HeapDumpScanner } from './scanner.js';

const NOT_AVAILABLE =
  'says that no heap dump is available: the process ran without the `backtrace` option of malloc debug. ' +
  'As root, run `adb shell setprop libc.debug.malloc.options backtrace`, then `adb shell stop` and ' +
  '`adb shell start`, and dump the heap again.';

const EMPTY_MEDIA_LIST = /^\s*Allocation count 0\s+Total memory 0\s*$/;

export const heapDumpFormat: Format = {
  recognize: (head) => EMPTY_MEDIA_LIST.test(head) || head.split(/[\r\n]+/).some(isHeapDumpLine),

  async read(source, sink) {
    let captures = 0;
    const parser = new HeapDumpParser(source.name, (capture) => {
      captures++;
      sink.capture(capture);
    });
    const scanner = new HeapDumpScanner(parser);
    for await (const chunk of source.chunks) scanner.push(chunk);
    scanner.end();

    if (parser.sawNotAvailable) {
      if (captures === 0) throw new UserError(`${source.name} ${NOT_AVAILABLE}`);
      sink.note(`A part of ${source.name} ${NOT_AVAILABLE}`);
    }
    const { count, firstNumber } = parser.outside;
    if (count > 0) {
      const lines = count === 1 ? `Line ${firstNumber} is` : `${count} lines, from line ${firstNumber} on, are`;
      sink.note(`${lines} no part of a heap dump. A log or a trace among such lines needs a file of its own.`);
    }
    return { lines: scanner.lines };
  },
};
