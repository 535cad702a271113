import type { CaptureDetails } from '../../model/capture.js';
import { BuildIds } from '../build-ids.js';
import { DescribedStacks } from './described-stacks.js';
import type { Mapping } from './maps.js';
import { Records } from './records.js';

export const MEDIA_SERVER = 'media server';

/** One dump, as far as it has been read. */
export class Dump {
  /** With no `version` if the title is missing. */
  readonly details: CaptureDetails = {};
  /** What the header claims. */
  statedBytes?: number;
  statedRecords?: number;
  readonly records = new Records();
  readonly described = new DescribedStacks();
  readonly buildIds = new BuildIds();
  /** Null until the MAPS line. */
  mappings: Mapping[] | null = null;
  couldNotOpenMaps = false;
  hasEnd = false;
  /** The input stops within a record. */
  hasCutRecord = false;
  unreadable: { count: number; firstNumber: number; firstText: string } | null = null;

  get isMedia(): boolean {
    return this.details.version === MEDIA_SERVER;
  }

  /** Other text can have a line such as `Total memory: 5`, so one line of a header does not make a dump. */
  get isCertain(): boolean {
    const hasTitle = this.details.version !== undefined && !this.isMedia;
    return hasTitle || this.records.count > 0 || (this.statedBytes !== undefined && this.statedRecords !== undefined);
  }

  /** False if the groups cannot be those of the latest record. */
  addBtInfo(groups: string): boolean {
    return this.described.add(this.records.count - 1, this.records.lastSites, groups);
  }

  /** False if the bytes of the groups say anything new, and so have to be parsed. */
  addRepeatedBtInfo(bytes: Buffer, start: number, end: number): boolean {
    return this.described.addRepeated(this.records.count - 1, this.records.lastSites, bytes, start, end);
  }

  addUnreadable(text: string, lineNumber: number): void {
    this.unreadable ??= { count: 0, firstNumber: lineNumber, firstText: text.slice(0, 120) };
    this.unreadable.count++;
    // The line may have been a record, whose `bt_info` must not name the pcs of the one before.
    this.records.forgetLastSites();
  }
}
