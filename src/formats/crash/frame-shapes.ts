// The frames of crash services and of symbolizing tools. A tombstone's own are read by ../lines/frames.ts.
import { addressOf, NO_PC, parseAddress, UNKNOWN_SITE, type Site, type SourceFrame } from '../../model/stack.js';
import { Backtrace } from '../captures.js';
import type { FrameLine } from '../lines/frames.js';

const DIGITS = String.raw`[\da-fA-F]{1,16}`;
const OFFSET = String.raw`(?: ?\+ ?(?<offset>\d{1,20}))?`;
const SOURCE = String.raw`(?<file>[^\s()[\]][^()[\]]{0,400}?):(?<line>\d{1,9})(?::\d+)?`;
const NATIVE_ENDING = String.raw`\.(?:c|cc|cpp|cxx|h|hpp|rs|S)`;
/** Quotation marks, a log's prefix or nothing. Its limit bounds the work of the patterns. */
const START = String.raw`^(?<lead>[>*\x60 -]{0,8}|.{0,120}?: )`;

/**
 * For a line whose white space is collapsed. The groups: `pc` is relative to `library`, and `address` is not, though
 * `base` can say where that was loaded. A frame with no `index` follows the one before.
 */
const SHAPES = {
  // 2 libclip.so 0x7a2c0193a8 Clip::seek(long) + 24 (clip.cpp:12)
  // 3 libclip.so 0x7a2c0193a8 0x7a2c000000 + 524724311976
  'Crashlytics and Sentry, in columns': [
    String.raw`${START}(?<index>\d{1,4}) (?<library>[^\s\d]\S{0,300}(?: \(deleted\))?) (?<address>0x${DIGITS})`,
    String.raw`(?: (?:\[inlined\] )?(?:(?<base>0x${DIGITS})|(?<name>.+?))${OFFSET}(?: \(${SOURCE}\)| \(\S+\.\w{1,3}\))?)?$`,
  ],
  // libclip.so +0x0193a8 Clip::seek (clip.cpp:12)
  "Sentry's page": [
    String.raw`${START}(?<library>\S+\.(?:so|apk|oat|odex)) (?:\+(?<pc>0x${DIGITS})|(?<address>0x${DIGITS}))`,
    String.raw` (?<name>.+?)(?: \(${SOURCE}\))?$`,
  ],
  // File "clip.cpp", line 12, in Clip::seek
  "Sentry's plain stack": [
    String.raw`${START}File "(?<file>[^"]+${NATIVE_ENDING})", line (?<line>\d{1,9}), in (?<name>.+)$`,
  ],
  // 2 libclip.so + 0x193a8        2 libclip.so!Clip::seek(long) [clip.cpp : 12 + 0x4]
  Breakpad: [
    String.raw`${START}(?<index>\d{1,4}) (?<library>[A-Za-z][^\s!]*)(?: \+ (?<pc>0x${DIGITS})(?: .*)?|`,
    String.raw`!(?<name>.+?)(?: \[(?<file>\S+) : (?<line>\d{1,9}) \+ \w+\]| \+ \w+))$`,
  ],
  // /data/app/x/base.apk!libimap.so (Session::flush(int, bool)+44, pc 3c1a8)
  GrapheneOS: [
    String.raw`${START}(?<library>[/[<][^(]{0,600}?(?: \(deleted\))?) \((?:(?<name>.+?)${OFFSET}, )?pc (?<pc>${DIGITS})\)$`,
  ],
  // at libunity.0x3c1a8(Native Method)        at libc.abort(abort:164)
  'Unity, by address': [
    String.raw`\bat (?<stem>[\w+@-]{1,80})\.(?<pc>0x${DIGITS}|[\da-f]{8}|[\da-f]{16}) ?(?:\(\S+ not found\))?\((?:Native Method|Unknown Source)\)`,
  ],
  'Unity, by name': [
    String.raw`\bat (?<stem>[\w+-]{1,80})\.(?<name>[^.\s](?:[^.]|\.{3})*?) ?`,
    String.raw`(?<=\bat lib.*|::.*)\((?:Native Method|[^.():]+:(?<offset>\d{1,9}))\)$`,
  ],
  // Stack frame #00 pc 0000841e /data/local/crasher (zoo+6): Routine zoo at /src/zoo.c:13
  'ndk-stack, older': [
    String.raw`#(?<index>\d{1,4}) pc (?<pc>${DIGITS}) (?<library>\S+?)(?: \(.*\))?: `,
    String.raw`(?:Routine (?:\?\?.*|(?<name>.+?) (?:at|in) (?:${SOURCE}|\S+).*)|Unable to .*)$`,
  ],
  // #01 pc 0x2a10 libclip.so (Clip::seek(long) [clip.cpp:12]) (BuildId: 1f2e)
  'Crashlytics and Play Console, with symbols': [
    String.raw`#(?<index>\d{1,4}) pc (?<pc>(?:0x)?${DIGITS}) (?<library>\S+)(?: \(offset \w+\))? `,
    String.raw`\((?<name>.+?)${OFFSET} \[(?:${SOURCE}|\S+\.\w{1,3})\]\)(?: \(BuildId: (?<buildId>[\da-f]+)\))?$`,
  ],
  // at Clip::seek(long) + 12(clip.cpp:12)        at (Missing)()        at clip_seek(/data/app/x/libclip.so:10768)
  'Crashlytics and Bugsnag, as a Java stack': [
    String.raw`${START}at (?<name>\(Missing\)|[^.\s](?:[^.]|\.{3})*?)(?: \+ \d+)? ?\((?:(?<library>\S+\.so):(?<decimalPc>\d{1,15})|`,
    String.raw`(?<file>[^()]+${NATIVE_ENDING}):(?<line>\d{1,9})|Unknown Source)?\)$`,
  ],
  // /data/app/x/lib/arm64/libclip.so:10768 - Clip::seek(long)
  Bugsnag: [String.raw`${START}(?<library>/\S{1,600}\.so):(?<decimalPc>\d{1,15}) - (?<name>.+)$`],
};

export const SHAPE_PATTERNS = Object.values(SHAPES).map((parts) => parts.join(''));

/** A quick test for any shape of frame that can stand with no heading. */
export const mayHoldFrames = (text: string) =>
  /#\d+\s+(?:pc\s|0x\w+\s+\/)|\.(?:so|apk)\s+(?:\+ ?)?0x|[ (]pc [\da-f]+\)|\bat lib[\w+-]+\.\w+ ?\(|\.so:\d+(?:\)| - )/.test(
    text,
  );

/** A copy of Sentry's page has a line each for a frame's library, address and function. */
export const frameOfThreeLines = (line: string, [address = '', library = '']: string[]) =>
  address.length < 20 && /^\+?0x\w+$/.test(address) && /\.(?:so|apk|oat|odex)$/.test(library)
    ? `${library} ${address} ${line}`
    : null;

/** What can stand between the frames of one stack: a Java frame, dots, or a line of such a frame of three. */
export const standsAmongFrames = (line: string) =>
  /^(?:at |\W{0,2}(?:\.{3}|…)|\+?0x\w+$|\S+\.(?:so|apk|oat|odex)$|[`~]*$)/.test(line);

const NO_NAME = /^(?:\(Missing\)|<unknown>|<redacted>|\[Unknown\]|Unknown|unknown_symbol|0x\w+|\?\?)$/;
const known = (text: string | undefined) => (text === undefined || NO_NAME.test(text) ? null : text);

export type FrameParts = Partial<Record<string, string>>;

function placeOf({ pc, decimalPc, address, base }: FrameParts): Pick<Site, 'pc' | 'pcBase'> {
  if (pc) return { pc: parseAddress(pc), pcBase: 'elf' };
  if (decimalPc) return { pc: addressOf(BigInt(decimalPc)), pcBase: 'elf' };
  const relative = address && base && BigInt(base) > 0n ? BigInt(address) - BigInt(base) : -1n;
  if (relative >= 0n) return { pc: addressOf(relative), pcBase: 'elf' };
  return { pc: address ? parseAddress(address) : NO_PC, pcBase: 'absolute' };
}

/** `parts` are the groups of one of the shapes. */
export function siteOfShape(parts: FrameParts): Partial<Site> {
  const { stem, offset, file, line, buildId = null } = parts;
  const name = known(parts.name);
  // Unity leaves out a file's ending.
  const library = stem?.startsWith('lib') ? `${stem}.so` : known(stem ?? parts.library);
  const isBlank = ![parts.pc, parts.address, library, name, file].some(Boolean);
  return {
    ...placeOf(parts),
    // With no library, it would pass for a jump to address 0.
    library: isBlank ? '<unknown>' : library,
    function: name,
    // Some services print the whole address where the offset belongs.
    functionOffset: name !== null && offset && !parts.address ? Number(offset) : null,
    buildId,
    ...(known(file) && { frames: [{ function: name, file: file!, line: Number(line) || null }] }),
  };
}

/** For frames that are not in a tombstone's style. */
export function frameLineOf(index: number, known: Partial<Site>): FrameLine {
  const site = { ...UNKNOWN_SITE, ...known };
  return { type: 'frame', index, site, key: JSON.stringify(site), narrow: true, cut: false, hash: 0, length: 0 };
}

export function stackOfSites(sites: Site[], isIncomplete: boolean): Backtrace {
  const stack = new Backtrace(true);
  for (const [index, site] of sites.entries()) stack.accept(frameLineOf(index, site));
  if (isIncomplete) stack.markGap();
  return stack;
}

const callsOf = (site: Site): SourceFrame[] => site.frames ?? [{ function: site.function, file: null, line: null }];

/** Inlined calls repeat one address, and make one site. So does a recursion, which also repeats the call. */
export function withInlinedCalls(printed: Backtrace): Backtrace {
  const sites: Site[] = [];
  for (const { site } of printed.frames) {
    const last = sites.at(-1);
    const call = callsOf(site)[0]!;
    const isOuter =
      last?.pc === site.pc &&
      site.pc !== NO_PC &&
      last.library === site.library &&
      !callsOf(last).some((inner) => inner.function === call.function && inner.line === call.line);
    if (isOuter) sites[sites.length - 1] = { ...site, frames: [...callsOf(last), call] };
    else sites.push(site);
  }
  return stackOfSites(sites, printed.incomplete);
}
