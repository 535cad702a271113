import type { TextInput } from '../../input/text-input.js';
import { MAX_WHOLE_LINE_BYTES, type Block } from '../blocks.js';
import type { CaptureSink } from '../format.js';
import { LogParser } from './log-parser.js';
import { TextLog } from './text-log.js';

/** A device writes a report in a few milliseconds. */
const QUIET_MS = 300;

/** Takes the text of a log piece by piece, and hands its captures over at the end. */
export class LogReader {
  /** Whether it has been given more than white space. */
  hasText = false;
  private readonly parser: LogParser;
  private readonly text: TextLog;
  private readonly quiet: NodeJS.Timeout | undefined;
  private brokeLine = false;

  constructor(
    private readonly source: Pick<TextInput, 'name' | 'head'>,
    private readonly sink: CaptureSink,
  ) {
    this.parser = new LogParser(source.name, sink);
    this.text = new TextLog(this.parser);
    if (!sink.sighting) return;
    this.quiet = setTimeout(() => {
      this.text.pause();
    }, QUIET_MS);
  }

  /** How many messages have come. A capture's `order` is this count at its first. */
  get messages(): number {
    return this.parser.order;
  }

  read(bytes: Buffer, kind: Block['kind'] = 'lines'): void {
    const { messages } = this;
    this.hasText ||= bytes.some((byte) => byte > 0x20);
    this.brokeLine ||= kind === 'overlong-start';
    this.text.read(bytes);
    // A device's log is never quiet, so only the lines that matter put the wait off.
    if (this.messages > messages || this.text.isHolding) this.quiet?.refresh();
  }

  /** The next line is not the log's, and so cannot continue the one before. */
  interrupt(): void {
    if (this.text.isHolding) this.text.end();
  }

  close(): void {
    clearTimeout(this.quiet);
  }

  finish(beforeCapture?: (order: number) => void): void {
    this.text.end();
    this.parser.finish(this.source.head, beforeCapture);
    if (!this.brokeLine) return;
    const size = `${MAX_WHOLE_LINE_BYTES >> 20} MiB`;
    this.sink.note(`A line longer than ${size} was read in pieces; a message across two is missed.`);
  }
}
