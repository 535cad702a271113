import type { PackedFrame, PackedFrames } from '../../model/packed-heap.js';
import type { Frame } from '../../model/stack.js';
import { packedBytes } from './script-json.js';

/** Numbers the frames of a whole page, with each name and path kept once. */
export class FramePacker {
  readonly packed: PackedFrames = { texts: [null], frames: [] };
  /** What `packed` takes in the page. */
  bytes = 0;
  private readonly textIds = new Map<string | null, number>([[null, 0]]);
  private readonly idsByValue = new Map<string, number>();
  private readonly idsByObject = new Map<Frame, number>();

  idOf(frame: Frame): number {
    let id = this.idsByObject.get(frame);
    if (id === undefined) this.idsByObject.set(frame, (id = this.add(frame)));
    return id;
  }

  quote(frame: Frame, sourceLine: string | null): void {
    if (sourceLine !== null) this.packed.frames[this.idOf(frame)]![5] = this.textId(sourceLine);
  }

  private add({ pc, library, function: name, file, line }: Frame): number {
    const packed: PackedFrame = [pc, this.textId(library), this.textId(name), this.textId(file), line ?? 0, 0];
    const key = packed.join();
    let id = this.idsByValue.get(key);
    if (id === undefined) {
      this.idsByValue.set(key, (id = this.packed.frames.push(packed) - 1));
      this.bytes += key.length + '[""],'.length;
    }
    return id;
  }

  private textId(text: string | null): number {
    let id = this.textIds.get(text);
    if (id === undefined) {
      this.textIds.set(text, (id = this.packed.texts.push(text) - 1));
      this.bytes += packedBytes(text);
    }
    return id;
  }
}
