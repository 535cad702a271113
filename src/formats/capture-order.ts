import type { Capture } from '../model/capture.js';
import type { CaptureSink } from './format.js';
import type { LogFeed } from './log-feed.js';

/** Above the largest pid that Linux gives out. */
const FIRST_STAND_IN_PID = 9_000_000;

const isStandIn = (pid: number | null): pid is number => pid !== null && pid >= FIRST_STAND_IN_PID;

/** Takes the function that hands a dump or a trace to the sink, and calls it when its turn has come. */
export type Place = (deliver: () => void) => void;

/**
 * Hands over dumps and traces among a log's captures, in the order in which all began. Only the log reader knows where
 * its captures begin, so each dump or trace stands in the log as a process that logged "malloc debug enabled".
 */
export class CaptureOrder {
  /** Dumps and traces that have begun. */
  places = 0;
  logCaptures = 0;
  private readonly ready = new Map<number, () => void>();
  private delivered = 0;
  /** No log text precedes these, so they need not wait in memory. */
  private leading = 0;

  constructor(private readonly feed: LogFeed) {}

  reserve(): Place {
    const place = this.places++;
    if (!this.feed.hasText) this.leading = this.places;
    // The heading keeps the lines after it from being put down to the stand-in.
    this.feed.substitute(`I/malloc_debug(${FIRST_STAND_IN_PID + place}): stand-in: malloc debug enabled\r------ END`);
    return (deliver) => {
      this.ready.set(place, deliver);
      this.deliverBefore(this.leading);
    };
  }

  /** The sink for the log reader. */
  around(sink: CaptureSink): CaptureSink {
    const { sighting } = sink;
    return Object.assign(Object.create(sink) as CaptureSink, {
      capture: (capture: Capture) => {
        if (isStandIn(capture.pid) && capture.program === 'stand-in') {
          this.deliverBefore(capture.pid - FIRST_STAND_IN_PID + 1);
        } else {
          this.logCaptures++;
          sink.capture(capture);
        }
      },
      sighting:
        sighting &&
        ((seen) => {
          if (!isStandIn(seen.pid)) sighting(seen);
        }),
    } satisfies Partial<CaptureSink>);
  }

  finish(): void {
    this.deliverBefore(this.places);
  }

  private deliverBefore(end: number): void {
    for (let deliver; this.delivered < end && (deliver = this.ready.get(this.delivered));) {
      this.ready.delete(this.delivered++);
      deliver();
    }
  }
}
