import { setTimeout } from 'node:timers/promises';
import type { TextInput } from '../input/text-input.js';
import type { ReadCapture } from '../model/capture.js';
import { lossOf } from '../model/loss.js';
import { BlockSplitter, MAX_WHOLE_LINE_BYTES, type Block } from './blocks.js';
import { CaptureOrder } from './capture-order.js';
import { plainLine } from './decoration.js';
import { UnusableInput, type CaptureSink, type Format, type ReadResult } from './format.js';
import type { MapsFile } from './heapdump/maps-file.js';
import { HeapDumpParser } from './heapdump/parser.js';
import { LogReader } from './log/log-reader.js';
import { TextRouter } from './text-router.js';
import { startsTrace } from './trace/tolerant-record.js';
import { TraceReader } from './trace/trace-reader.js';

/** How long a live pipe's lines may wait for a trace's segment to fill. */
const LIVE_WAIT_MS = 100;
/** A sentence quotes a record or two. More are data behind a prefix that was not understood. */
const MIN_MENTIONS_TO_NOTE = 3;

/** Takes the dumps and traces out of a text, and leaves the rest to the log reader. */
class MixedReader {
  private readonly log: LogReader;
  private readonly order: CaptureOrder;
  private readonly dumps: HeapDumpParser;
  private readonly text: TextRouter;
  private traces?: TraceReader;
  private isInTrace = false;
  /** Dumps with no maps wait for the end of the text, since the search for a maps file takes I/O. */
  private readonly unmapped: ((files: MapsFile[]) => void)[] = [];

  constructor(
    private readonly source: TextInput,
    private readonly sink: CaptureSink,
  ) {
    const whyNothing = (text: string, isForeign: boolean) => {
      if (this.order.places > 0) return;
      if (sink.whyNothing) sink.whyNothing(text, isForeign);
      else sink.note(text);
    };
    this.log = new LogReader(source, { ...sink, whyNothing });
    this.order = new CaptureOrder(this.log);
    this.dumps = new HeapDumpParser(source.name, () => {
      const place = this.order.reserve();
      return (capture, withMaps) => {
        const deliver = (finished: ReadCapture) => {
          place(() => {
            sink.capture(finished);
          });
        };
        if (!withMaps) deliver(capture);
        else
          this.unmapped.push((files) => {
            deliver(
              files.length > 0
                ? withMaps(files, (text) => {
                    sink.note(text);
                  })
                : capture,
            );
          });
      };
    });
    this.text = new TextRouter(this.dumps, this.log);
  }

  async read(): Promise<ReadResult> {
    const { log, order } = this;
    this.source.allowReuse?.();
    try {
      await this.readText();
    } finally {
      this.traces?.close();
      log.close();
    }
    const mapsFiles = this.unmapped.length > 0 ? await this.sink.mapsFiles?.() : [];
    for (const deliver of this.unmapped) deliver(mapsFiles ?? []);
    let logCaptures = 0;
    log.finish((message) => {
      logCaptures++;
      order.deliverBefore(message);
    });
    order.deliverBefore(Infinity);
    this.explain(order.places + logCaptures === 0);
    return { lines: this.text.lines };
  }

  private async readText(): Promise<void> {
    const splitter = new BlockSplitter();
    for await (const chunk of this.chunksAndPauses()) {
      if (chunk === null) await this.traces?.flush();
      else for (const block of splitter.push(chunk)) await this.route(block);
    }
    for (const block of splitter.end()) await this.route(block);
    this.text.settle();
    await this.traces?.finish();
    this.dumps.end();
  }

  /** Null when the trace reader has held a live pipe's text long enough. */
  private async *chunksAndPauses(): AsyncGenerator<Buffer | null> {
    const chunks = this.source.chunks[Symbol.asyncIterator]();
    let pause: Promise<null> | undefined;
    try {
      for (let next = chunks.next(); ;) {
        const result = await (pause ? Promise.race([pause, next]) : next);
        if (result?.done) return;
        yield result && result.value;
        if (result) next = chunks.next();
        if (!result) pause = undefined;
        else if (this.source.isLive && this.isInTrace) pause ??= setTimeout(LIVE_WAIT_MS, null, { ref: false });
      }
    } finally {
      // A pipe that is being read would keep this waiting.
      chunks.return?.().catch(() => undefined);
    }
  }

  private async route({ bytes, kind }: Block): Promise<void> {
    if (kind === 'lines') {
      if (this.isInTrace && this.traces?.isIdle) {
        await this.traces.flush();
        this.isInTrace = false;
      }
      const start = this.isInTrace ? 0 : this.text.read(bytes, true);
      if (start < bytes.length) await (await this.enterTrace()).push(bytes.subarray(start));
    } else if (kind === 'overlong-rest') {
      this.log.read(bytes, kind);
    } else {
      await this.traces?.flush();
      this.text.settle();
      if (kind === 'last') await this.readLastLine(bytes);
      else this.readOverlong(bytes);
    }
  }

  private async enterTrace(): Promise<TraceReader> {
    this.isInTrace = true;
    return (this.traces ??= await TraceReader.open(this.source, this.sink, this.text, this.order, this.dumps));
  }

  private async readLastLine(bytes: Buffer): Promise<void> {
    const line = plainLine(bytes.toString());
    if (line === '') return;
    if (startsTrace(line)) await this.enterTrace();
    if (!(await this.traces?.readLastLine(line))) this.text.readLine(line, [bytes], true);
  }

  private readOverlong(bytes: Buffer): void {
    const start = plainLine(bytes.toString('utf8', 0, 1024));
    const shown = `(longer than ${MAX_WHOLE_LINE_BYTES >> 20} MiB) ${start}`;
    this.log.read(bytes, 'overlong-start');
    this.text.lines++;
    // Padding holds nothing.
    if (start === '') return;
    this.dumps.skipOverlong(start, shown, this.text.lines);
    this.traces?.skipOverlong(shown, this.text.lines);
  }

  private explain(isEmpty: boolean): void {
    const { source, sink, text } = this;
    const problems = [...this.dumps.problems, ...(this.traces?.problems() ?? [])];
    if (isEmpty && problems.length > 0) throw new UnusableInput(`${source.name} ${problems.join(' It also ')}`);
    for (const problem of problems) sink.loss(lossOf('unread-part', { detail: `That part ${problem}` }));
    for (const note of this.traces?.notes ?? []) sink.note(note);
    if (text.mentions.count >= (isEmpty ? 1 : MIN_MENTIONS_TO_NOTE)) {
      const what = 'with something like a record of a heap dump or a trace among other text went unread';
      const detail = `${text.mentions.describe(what)} To have records read, put each on a line of its own.`;
      sink.loss(lossOf('unread-part', { count: text.mentions.count, detail }));
    }
  }
}

/** Any text: a log, heap dumps, traces, or all of them in one file. */
export const mixedFormat: Format = {
  recognize: () => true,
  read: (source, sink) => new MixedReader(source, sink).read(),
};
