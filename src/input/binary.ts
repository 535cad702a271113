const GIVE_TEXT = 'Give a logcat, a bug report, a heap dump or a record_allocs trace.';
const UNPACK = 'Unpack it first: only gzip and zip are read directly.';

/** Binary files that are likely to be given by mistake, by their first bytes in hex. */
const KNOWN_KINDS = [
  { magic: '7f454c46', kind: 'an ELF program or library', fix: GIVE_TEXT },
  {
    magic: '53514c69746520666f726d6174203300',
    kind: 'an SQLite database',
    fix: 'To use a database, name it with --db.',
  },
  { magic: '4a4156412050524f46494c45', kind: 'a Java heap dump', fix: 'For a native one, use `am dumpheap -n`.' },
  { magic: 'fd377a585a00', kind: 'xz data', fix: UNPACK },
  { magic: '28b52ffd', kind: 'zstd data', fix: UNPACK },
  { magic: '425a6839314159', kind: 'bzip2 data', fix: UNPACK },
  { magic: '377abcaf271c', kind: 'a 7z archive', fix: UNPACK },
  { magic: '007573746172', offset: 256, kind: 'a tar archive', fix: UNPACK },
];

/** Random bytes are one tenth control characters; a log has a stray one now and then. */
const MAX_CONTROL_SHARE = 0.02;

/** Null for text. Otherwise what the file is and what to do, completing the sentence "It …". */
export function binaryProblem(start: Buffer, head: string): string | null {
  const known = KNOWN_KINDS.find(
    ({ magic, offset = 0 }) => start.toString('hex', offset, offset + magic.length / 2) === magic,
  );
  if (known) return `is a binary file (${known.kind}), not text. ${known.fix}`;

  // A crash or a log rotation can leave a long run of zeros in good text, so a run counts once.
  const text = head.replace(/\0+/g, '\0');
  // eslint-disable-next-line no-control-regex -- these are what is being counted
  const controls = text.match(/[\0-\x06\x0e-\x1a\x1c-\x1f]/g)?.length ?? 0;
  if (controls <= MAX_CONTROL_SHARE * text.length) return null;
  return `is a binary file, not text. ${GIVE_TEXT} Save a log without logcat's -B option.`;
}
