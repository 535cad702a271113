import type { LogReader } from './log/log-reader.js';

/** Takes the function that hands a dump or a trace to the sink, and calls it when its turn has come. */
export type Place = (deliver: () => void) => void;

/** Hands over dumps and traces among a log's captures, in the order in which all began. */
export class CaptureOrder {
  /** Dumps and traces that have begun. */
  places = 0;
  private readonly waiting: { messagesBefore: number; deliver?: () => void }[] = [];

  constructor(private readonly log: LogReader) {}

  reserve(): Place {
    this.places++;
    this.log.interrupt();
    const place: (typeof this.waiting)[number] = { messagesBefore: this.log.messages };
    this.waiting.push(place);
    return (deliver) => {
      place.deliver = deliver;
      // What no message precedes need not wait in memory for the end of the log.
      this.deliverBefore(0);
    };
  }

  /** Hands over those that began before this message of the log. */
  deliverBefore(message: number): void {
    for (let next; (next = this.waiting[0])?.deliver && next.messagesBefore <= message;) {
      this.waiting.shift();
      next.deliver();
    }
  }
}
