// Recognizes the files that are given by mistake.
import { statSync } from 'node:fs';
import path from 'node:path';
import { DEVICE_COMMANDS } from '../debug-options/device-commands.js';
import type { Problem } from './input.js';

const GIVE_TEXT = 'Give a logcat, a bug report, a tombstone, a heap dump or profile, or a record_allocs trace.';
const RUN_IT = 'To check a Linux program, use `mdtool run --check -- PROGRAM`.';
const UNPACK = 'Unpack it first: only gzip and zip are read directly.';
const COPY_AGAIN = "Copy it again with `adb pull`: PowerShell's > changes binary data.";

/** Binary files that are likely to be given by mistake, by their first bytes in hex. */
const KNOWN_KINDS = [
  { magic: '7f454c46', kind: 'an ELF program or library', fix: `${GIVE_TEXT} ${RUN_IT}` },
  {
    magic: '53514c69746520666f726d6174203300',
    kind: 'an SQLite database',
    fix: 'To use a database, name it with --db.',
  },
  { magic: '89504e47', kind: 'a picture', fix: GIVE_TEXT },
  { magic: 'ffd8ff', kind: 'a picture', fix: GIVE_TEXT },
  { magic: '4749463839', kind: 'a picture', fix: GIVE_TEXT },
  { magic: '52494646', kind: 'a picture, a sound or a video', fix: GIVE_TEXT },
  { magic: '1a45dfa3', kind: 'a video', fix: GIVE_TEXT },
  { magic: '66747970', offset: 4, kind: 'a video', fix: GIVE_TEXT },
  {
    magic: '4a4156412050524f46494c45',
    kind: 'a Java heap dump',
    fix: `For a native one, use \`${DEVICE_COMMANDS.dumpHeap}\`.`,
  },
  { magic: 'fd377a585a00', kind: 'xz data', fix: UNPACK },
  { magic: '28b52ffd', kind: 'zstd data', fix: UNPACK },
  { magic: '425a6839314159', kind: 'bzip2 data', fix: UNPACK },
  { magic: '377abcaf271c', kind: 'a 7z archive', fix: UNPACK },
  { magic: '526172211a07', kind: 'a RAR archive', fix: UNPACK },
  { magic: '04224d18', kind: 'LZ4 data', fix: UNPACK },
  { magic: '0005160700', kind: "macOS's attributes of another file", fix: '' },
  { magic: 'fffe1f00', kind: 'gzip data that was saved as text', fix: COPY_AGAIN },
  { magic: '1fefbfbd08', kind: 'gzip data that was saved as text', fix: COPY_AGAIN },
  { magic: 'fffe50004b0003000400', kind: 'a zip that was saved as text', fix: COPY_AGAIN },
  { magic: '007573746172', offset: 256, kind: 'a tar archive', fix: UNPACK },
];

/** Random bytes are one tenth control characters; a log has a stray one now and then. */
const MAX_CONTROL_SHARE = 0.02;
/** A shorter sample can look random by chance, and is too short to hold a finding. */
const MIN_RANDOM_BYTES = 96;
const MAX_RANDOM_BYTES = 512;

/** JSON, NDJSON, HTML, CSV, SARIF, speedscope and folded stacks. They quote findings, which must not count again. */
const REPORT_START = new RegExp(
  [
    String.raw`\{\s*"schemaVersion": ?\d+,`,
    String.raw`\{"record":"report",`,
    String.raw`<!doctype html>\n[^]{0,1000}<title>mdtool`,
    'capture,kind,record,',
    String.raw`\{"\$schema":.{0,200}"(?:name|exporter)":"mdtool"`,
    String.raw`Capture \d+: .*;.* \d+\n`,
  ]
    .map((start) => `^${start}`)
    .join('|'),
);

const OWN_REPORT = { holdsNoFindings: 'is a report that mdtool wrote. Give the log, dump or trace behind it.' };

export const OWN_DATABASE = {
  holdsNoFindings: "is mdtool's database, not an input. To use a database, name it with --db.",
};

/** What the file is and what to do, if its first bytes tell. */
export function knownKindProblem(start: Buffer): Problem | null {
  const known = KNOWN_KINDS.find(
    ({ magic, offset = 0 }) => start.toString('hex', offset, offset + magic.length / 2) === magic,
  );
  if (!known) return null;
  const remark = `is a binary file (${known.kind}), not text. ${known.fix}`.trim();
  return known.fix === UNPACK || known.fix === COPY_AGAIN ? remark : { holdsNoFindings: remark };
}

/** Null for text. `head` is `start` as text. */
export function binaryProblem(start: Buffer, head: string): Problem | null {
  if (head === '' && start.length > 4 && start.every((byte) => byte === 0)) {
    return 'holds only zero bytes, as a crash or a full disk leaves. Save it again.';
  }

  // eslint-disable-next-line no-control-regex -- these are what is being counted
  const controls = head.match(/[\x01-\x06\x0e-\x1a\x1c-\x1f]/g)?.length ?? 0;
  // A crash or a log rotation can leave long runs of zeros in good text, and some writers end each line with one.
  const zeros = Math.max(0, (head.match(/\0[^\0]/g)?.length ?? 0) - head.split('\n').length);
  if (controls + zeros <= MAX_CONTROL_SHARE * head.length) return null;
  const remark = `is a binary file, not text. ${GIVE_TEXT} Save a log without logcat's -B option.`;
  if (looksRandom(start)) return `${remark} If it is encrypted or compressed, unpack it first.`;
  // A bug report has hundreds of binary files, and few could hold a finding.
  return /malloc_debug|libmemunreachable/.test(head) ? remark : { holdsNoFindings: remark };
}

/** Encrypted and compressed data have nearly as many different byte values as random data has. */
function looksRandom(start: Buffer): boolean {
  const sample = start.subarray(0, MAX_RANDOM_BYTES);
  const byChance = 256 * (1 - (255 / 256) ** sample.length);
  return sample.length >= MIN_RANDOM_BYTES && new Set(sample).size > 0.85 * byChance;
}

export const ownReportProblem = (head: string): Problem | null => (REPORT_START.test(head) ? OWN_REPORT : null);

/** The database must not even be opened: closing any descriptor of a file drops this process's SQLite locks on it. */
export function isOwnDatabase(file: string, database = 'mdtool.db'): boolean {
  const main = file.replace(/-(?:wal|shm|journal)$/, '');
  return path.basename(main) === 'mdtool.db' || (identity(main) ?? NaN) === identity(database);
}

function identity(file: string): string | undefined {
  try {
    const { dev, ino } = statSync(file, { bigint: true });
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}
