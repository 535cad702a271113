import { UserError } from '../base/user-error.js';
import type { ByteInput } from '../input/input.js';
import type { TextInput } from '../input/text.js';
import type { ReadCapture } from '../model/capture.js';
import type { Sighting, WrittenFile } from '../model/documents.js';
import type { Loss, Obstacle } from '../model/loss.js';
import type { ReadProcess } from '../model/process.js';
import type { TraceSink, TraceStacks } from '../model/trace.js';
import type { MapsFile } from './maps.js';

/** What only `run` can tell, on the machine where the programs ran. */
export interface RunKnowledge {
  /** Undefined if there is no such program. A relative path starts from `folder`. */
  inspect(path: string, folder?: string): { obstacle?: Obstacle; startsPrograms: boolean } | undefined;
  argumentsOf(id: string, program: string): string[] | null;
}

/** Where a reader puts what it finds. */
export interface CaptureSink {
  /** Takes finished captures, in the order in which they begin in the input. */
  capture(capture: ReadCapture): void;
  /** Takes the processes that the input states, parents first, before their captures. Some have none. */
  process?(process: ReadProcess): void;
  run?: RunKnowledge | undefined;
  /** Starts a trace, whose events are too many to hand over at once. */
  trace(stacks?: TraceStacks): TraceSink;
  /** Another file was read as a part of this input. */
  alsoRead(path: string): void;
  /** The maps files that were named with this input, for a dump that has no maps. */
  mapsFiles?: (() => Promise<MapsFile[]>) | undefined;
  /** A sentence for the user that belongs to no capture, such as why there are none. */
  note(text: string): void;
  /** Something that was not read, and belongs to no capture. */
  loss(loss: Loss): void;
  /** Set where the files that a log names are wanted. */
  written?: ((file: WrittenFile) => void) | undefined;
  /**
   * Takes the reason why a reader found nothing, which is moot if another finds something. Without it, that is a note.
   * `isForeign`: the text is of no kind that holds findings, as most members of a bug report are.
   */
  whyNothing?: ((text: string, isForeign: boolean) => void) | undefined;
  /** Set for a live pipe, whose user should not have to wait for its end. */
  onFinding?: ((finding: Sighting | LiveLoss) => void) | undefined;
}

export type LiveLoss = { type: 'loss'; loss: Loss } & Pick<Sighting, 'pid' | 'program'>;

/** The input was read to its end, and holds only something that cannot be used. Others beside it may do better. */
export class UnusableInput extends UserError {}

export interface ReadResult {
  lines: number;
}

/** A kind of file, known by its first bytes. */
export interface Format {
  /** `start` is unpacked, and not decoded. */
  recognize(start: Buffer): boolean;
  /** Throws a UserError for input that cannot be used at all. */
  read(input: ByteInput, sink: CaptureSink): Promise<ReadResult>;
}

/** A kind of text, known by its first lines. */
export interface TextFormat {
  recognize(head: string): boolean;
  read(input: TextInput, sink: CaptureSink): Promise<ReadResult>;
}
