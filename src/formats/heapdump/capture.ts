import { createHash } from 'node:crypto';
import type { Capture } from '../../model/capture.js';
import { NO_PC, type Site } from '../../model/stack.js';
import { buildIdsOf } from '../build-ids.js';
import type { Dump } from './dump.js';
import { NO_MAPS_NOTE, type MapsFile } from './maps-file.js';
import { MemoryMap } from './maps.js';
import { resolveSites } from './sites.js';

const KNOWN_VERSIONS = /^(?:v1\.[012]|media server)$/;

/** Whether maps would tell more of its frames. */
export function lacksLibraries({ mappings }: Dump, sites: Site[]): boolean {
  return !mappings?.length && sites.some(({ pc, library }) => library === null && pc !== NO_PC);
}

/** Turns a dump that has been read to its end into a capture, and says what is doubtful about it. */
export function captureOf(dump: Dump, source: string, borrowed?: MapsFile): Capture {
  const { records, details } = dump;
  const numIsCount = !numIsDepth(dump);
  // Of what was read rather than of the bytes, so that line ends and quoting make no difference.
  const hash = createHash('sha256');
  const content = records.build(numIsCount, hash);
  const used = borrowed?.mappings ?? dump.mappings;
  const map = new MemoryMap(used ?? []);
  const resolved = resolveSites(dump, map, content.tree, content.groups);
  const sites = resolved.sites.map((site) => dump.buildIds.identify(site));
  if (records.count < (dump.statedRecords ?? 0)) dump.unreadable.take(dump.interruptions);
  const losses = lossesOf(dump);
  const mappings = used?.map(({ start, end, offset, name }) => `${start} ${end} ${offset} ${name}`);
  const header = [details, dump.statedBytes, dump.statedRecords];
  const described = [dump.described.frames, [...dump.described.byRecord]];
  hash.update(JSON.stringify(['heapdump', header, mappings, described, losses.length, dump.unreadable.count]));
  hash.update(buildIdsOf(sites));

  const notes = [];
  if (!numIsCount) notes.push('As on Android 7, `num` holds the number of frames, so each record counts as one block.');
  if (borrowed) notes.push(`The dump has no maps, so its libraries are those of ${borrowed.name}.`);
  else if (lacksLibraries(dump, sites)) notes.push(NO_MAPS_NOTE);
  if (records.count > 0 && sites.length === 0) {
    notes.push(
      'No record has a stack. Use the `backtrace` option, and check that no signal or size filter turns it off.',
    );
  }
  return {
    kind: 'heapdump',
    source,
    pid: null,
    program: dump.hasEnd || borrowed ? map.program() : null,
    partial: losses.length > 0,
    warnings: [...losses, ...doubtsOf(dump, content.bytes)],
    notes,
    details,
    digest: hash.digest('hex'),
    sites,
    errors: [],
    ...content,
    tree: resolved.tree,
  };
}

/** Android 7 writes the number of frames as `num`, under the same title as releases that write a count. */
function numIsDepth({ details, records, statedBytes }: Dump): boolean {
  const mayBeV10 = details.version === 'v1.0' || (details.version ?? details.buildFingerprint) === undefined;
  if (!mayBeV10 || records.sumOfProducts === statedBytes || records.sumOfProducts === records.sumOfSizes) return false;
  return records.sumOfSizes === statedBytes || records.everyNumIsDepth;
}

/** Each of these makes the capture partial. */
function lossesOf(dump: Dump): string[] {
  const { records, statedRecords, cutRecords } = dump;
  const losses = [];
  const hasAllRecords = dump.isComplete && cutRecords === 0;
  const share = `${records.count}${statedRecords === undefined ? '' : ` of ${statedRecords}`} records`;
  if (dump.isMedia) {
    if (records.count < (statedRecords ?? 0)) losses.push(`The media server's list holds only ${share}.`);
  } else if (!dump.hasEnd && !dump.couldNotOpenMaps) {
    losses.push(
      dump.mappings !== null || hasAllRecords
        ? 'The dump is cut off after its records, so some frames may lack their library. Copy it again once it ends with END.'
        : `The dump is cut off: it holds ${share} and no MAPS. Copy it again once it ends with END.`,
    );
  }
  if (cutRecords === 1) losses.push('1 record stops in mid-line, so its stack may lack outer frames.');
  if (cutRecords > 1) losses.push(`${cutRecords} records stop in mid-line, so their stacks may lack outer frames.`);
  if (dump.statedBytes === undefined && statedRecords === undefined && records.count > 0) {
    losses.push("The dump's header is missing, so earlier records may be missing too.");
  }
  if (dump.unreadable.count > 0) losses.push(dump.describeUnreadable());
  return losses;
}

function doubtsOf(dump: Dump, bytes: number): string[] {
  const { records, statedBytes = bytes, statedRecords = records.count, details } = dump;
  const doubts = [];
  if (statedBytes !== bytes || statedRecords !== records.count) {
    doubts.push(
      `The header says ${statedBytes} bytes in ${statedRecords} records, but the dump holds ${bytes} bytes in ` +
        `${records.count}. The totals are those of the records.`,
    );
  }
  if (dump.couldNotOpenMaps) doubts.push('The process could not open its maps, so frames may lack their library.');
  if (details.version !== undefined && !KNOWN_VERSIONS.test(details.version)) {
    doubts.push(`Version ${details.version} of the dump format is unknown, and was read as v1.2.`);
  }
  return doubts;
}
