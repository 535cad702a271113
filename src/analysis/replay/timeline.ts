import type { TimelinePoint } from '../../model/replay.js';

const MAX_POINTS = 256;

/** Evenly spaced points of a trace whose length is not known yet: when they get too many, neighbours merge. */
export class Timeline {
  /** The event after which the next point is due. */
  nextEvent = 1;
  points: TimelinePoint[] = [];
  private step = 1;

  add(point: TimelinePoint): void {
    if (this.points.push(point) === MAX_POINTS) {
      this.points = this.points.flatMap((later, index, all) =>
        index % 2 === 0 ? [] : { ...later, peakBytes: Math.max(later.peakBytes, all[index - 1]!.peakBytes) },
      );
      this.step *= 2;
    }
    this.nextEvent = point.event + this.step;
  }
}
