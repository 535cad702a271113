import { BuildIds } from '../build-ids.js';
import { BoundedMap } from './bounded-map.js';
import type { FrameLine } from './frame-line.js';

/** Gives each frame the build id that its process logged last for that library. */
export class ProcessBuildIds {
  private readonly byPid = new BoundedMap<number | null, { ids: BuildIds; frames: WeakMap<FrameLine, FrameLine> }>();

  set(pid: number | null, path: string, buildId: string): void {
    const ids = this.byPid.get(pid)?.ids ?? new BuildIds();
    ids.set(path, buildId);
    this.byPid.set(pid, { ids, frames: new WeakMap() });
  }

  /** The pid runs another program now. */
  forget(pid: number | null): void {
    this.byPid.delete(pid);
  }

  identify(frame: FrameLine, pid: number | null): FrameLine {
    const process = this.byPid.get(pid);
    // A build id on a narrow frame is the mark of a tombstone.
    if (!process || frame.narrow) return frame;
    let identified = process.frames.get(frame);
    if (!identified) {
      const site = process.ids.identify(frame.site);
      process.frames.set(frame, (identified = { ...frame, site, key: JSON.stringify(site) }));
    }
    return identified;
  }
}
