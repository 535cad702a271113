import type { CaptureDetails } from '../../model/capture.js';
import { BuildIds } from '../build-ids.js';
import { LineTally } from '../line-tally.js';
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
  /** The title has no log's prefix, behind which it could be a mere remark. */
  isTitleBare = false;
  /** The header is worded as other programs word their statistics. */
  hasVagueHeader = false;
  /** Records that stop in mid-line. */
  cutRecords = 0;
  readonly unreadable = new LineTally();
  /** Other text between the dump's lines. It is a loss only if records are missing. */
  readonly interruptions = new LineTally();

  get hasTitle(): boolean {
    return this.details.version !== undefined && !this.isMedia;
  }

  get isBlank(): boolean {
    const hasHeader = Object.keys(this.details).length > 0 || (this.statedBytes ?? this.statedRecords) !== undefined;
    return !hasHeader && this.records.count + this.unreadable.count === 0;
  }

  /** It has all the records that its header announces. */
  get isComplete(): boolean {
    return this.records.count >= (this.statedRecords ?? Infinity);
  }

  get isMedia(): boolean {
    return this.details.version === MEDIA_SERVER;
  }

  /** Other text can have a line such as `Total memory: 5`, so one line of a header does not make a dump. */
  get isCertain(): boolean {
    const hasCounts = this.statedBytes !== undefined && this.statedRecords !== undefined && !this.hasVagueHeader;
    return this.isTitleBare || this.records.count > 0 || hasCounts;
  }

  /** False if the groups cannot be those of the latest record. */
  addBtInfo(groups: string): boolean {
    return this.described.add(this.records.count - 1, this.records.lastSites, groups);
  }

  /** False if the bytes of the groups say anything new, and so have to be parsed. */
  addRepeatedBtInfo(bytes: Buffer, start: number, end: number): boolean {
    return this.described.addRepeated(this.records.count - 1, this.records.lastSites, bytes, start, end);
  }

  describeUnreadable(): string {
    return this.unreadable.describe('could not be read');
  }

  addUnreadable(text: string, lineNumber: number): void {
    this.unreadable.add(lineNumber, text);
    // The line may have been a record, whose `bt_info` must not name the pcs of the one before.
    this.records.forgetLastSites();
  }
}
