// Reads the lines of a backtrace, and the build ids of their libraries.
import { NO_PC, parseAddress, type Site } from '../../model/stack.js';
import type { Found } from './grammar.js';

/** 52 bits, so that a time in milliseconds can be added without loss. */
export function hashOfText(text: string): number {
  let low = 0x811c9dc5;
  let high = 0x1b873593;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    low = Math.imul(low ^ code, 0x01000193);
    high = Math.imul(high ^ code, 0x5bd1e995) ^ (high >>> 15);
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0);
}

export interface FrameLine {
  type: 'frame';
  index: number;
  site: Site;
  /** Equal for equal sites. */
  key: string;
  /** One space before `pc`, as in a tombstone or a retyped finding. malloc debug prints two. */
  narrow: boolean;
  /** The line ends inside its pc or its symbol. */
  cut: boolean;
  /** Of the index and the site. */
  hash: number;
  /** From the `#` on. */
  length: number;
}

export const FRAME_ANCHOR = '#';

const FRAME_START = /#\d{1,4}\s+pc\s/;
const FRAME = /^#(\d+)(\s+)pc\s+((?:0x)?[\da-fA-F]{1,16})(?!\w)/;
/** What people put in place of a pc or a path. */
const ELISION = String.raw`(?:[\da-f]{0,16}(?:…|\.{2,9})[\da-f]{0,16}|[?x*]{2,16}|<(?:redacted|snip|\.{3})>|\[(?:…|\.{3})\])`;
const SHORT_FRAME_START = /(?<![\w&])#\d{1,4}\s/;
const SHORT_FRAME = new RegExp(String.raw`^#(\d+)(\s+)(?:pc\s+)?(?:((?:0x)?[\da-f]{8,16})\s+|${ELISION}\s+)?`, 'i');
const ELIDED_PATH = new RegExp(`^${ELISION}$`, 'i');
const ELIDED_BUILD_ID = new RegExp(String.raw` \((?:BuildId:[^()]*|${ELISION})\)$|(?<=\)) ${ELISION}$`, 'i');
const LIBRARY = /^(?:(?:…|\.{3})?\/\S+|\S+\.(?:so(?:\.\d+)*|apk|oat|odex))$/;
/** A function and its offset, with no parentheses around them. */
const BARE_SYMBOL = /^[A-Za-z_][\w:~]*(?:[<(].*)?\+(?:\d{1,15}|0x[\da-f]{1,12})$/;
const MAX_CACHED_LINES = 50_000;
const MAX_CACHED_LINE_CHARS = 2000;
/** The marks that close a quotation or a comment, and a reader's remark. */
const TRAILER = /(?:[ `"|,$\\]|\*\/|\*\*|-->|\{(?:code|noformat)\}){1,12}$| (?:<[-=]{1,9}|←|\/\/) .{0,200}$/;
/** It is a checksum, and not the build id. */
const BUGLY_ID = / \[[\w-]+::\w*\]$/;
const AFTER_SYMBOL = /(?<=\+\d{1,15}\))(?! \(BuildId)[^()]{1,200}$/;

/** A leak list repeats the same frames many times over, so each is parsed once. */
export class FrameLineParser {
  private readonly cache = new Map<string, FrameLine | null>();

  /** The frame in a line, and the text before it. */
  find(line: string): Found<FrameLine> | null {
    let start = line.search(FRAME_START);
    if (start < 0) start = line.search(SHORT_FRAME_START);
    if (start < 0) return null;
    const text = line.slice(start);
    let message = this.cache.get(text);
    if (message === undefined) {
      if (this.cache.size === MAX_CACHED_LINES) this.cache.clear();
      message = parseFrame(text);
      if (line.length <= MAX_CACHED_LINE_CHARS) this.cache.set(text, message);
    }
    return message && { message, lead: line.slice(0, start) };
  }
}

// #01  pc 00000000000b41c8  /x/base.apk (offset 0xa0000) (grow(int)+72)      the simple style
// #1  pc 00000000000141c8  (offset 0xb0000) /x/base.apk (grow(int)+72)       backtrace_full
// #01  … libgauge.so (grow(int)+72)      #01  grow(int)+72                   shortened by hand
function parseFrame(text: string): FrameLine | null {
  const whole = FRAME.exec(text);
  const match =
    whole && !text.startsWith('..', whole[0].length) && text[whole[0].length] !== '…' ? whole : SHORT_FRAME.exec(text);
  if (!match) return null;
  const [start, index = '', gap = '', pc = ''] = match;
  let rest = text.slice(start.length).replace(/\s+/g, ' ').trim();
  const take = (pattern: RegExp): string | undefined => {
    const found = pattern.exec(rest);
    if (found) rest = rest.replace(found[0], '').trim();
    return found?.[1];
  };
  rest = rest.replace(TRAILER, '').replace(BUGLY_ID, '').replace(AFTER_SYMBOL, '');
  const buildId = take(/\(BuildId: ([\da-f]+)\)$/i);
  rest = rest.replace(ELIDED_BUILD_ID, '');
  const leadingOffset = take(/^\(offset 0x([\da-f]+)\)(?= [^(])/i);
  const offset = leadingOffset ?? take(/\(offset 0x([\da-f]+)\)/i);
  const {
    path: written,
    symbol,
    cut,
  } = BARE_SYMBOL.test(rest) ? { path: '', symbol: rest, cut: false } : splitSymbol(rest);
  const path = ELIDED_PATH.test(written) ? '' : written;
  const displacement = /(?: \+ |\+)(\d{1,15}|0x[\da-f]{1,12})$/i.exec(symbol);
  // A sentence can begin with `#1` too, so a frame with no `pc` has to show a library or a function's offset.
  if (match !== whole && !(path === '' ? displacement : LIBRARY.test(path))) return null;
  const isFullStyle = index.length === 1 || leadingOffset !== undefined;
  const name = symbol.slice(0, displacement?.index) || null;
  const site: Site = {
    pc: pc === '' ? NO_PC : parseAddress(pc),
    pcBase: path === '<unknown>' || pc === '' ? 'absolute' : isFullStyle ? 'elf' : 'log',
    library: path === '' || path === '<unknown>' ? null : path,
    mapOffset: offset === undefined ? null : parseInt(offset, 16),
    function: name,
    // The full style leaves `+0` out.
    functionOffset: displacement ? Number(displacement[1]) : name === null ? null : 0,
    buildId: buildId?.toLowerCase() ?? null,
  };
  const key = JSON.stringify(site);
  return {
    type: 'frame',
    index: Number(index),
    site,
    key,
    narrow: gap.length === 1 || match !== whole,
    cut: cut || (rest === '' && isCutPc(pc)),
    hash: hashOfText(index + key),
    length: text.length,
  };
}

/** A padded pc has 8 or 16 digits, and one of 64 bits begins with zeros. Crashlytics pads none. */
function isCutPc(pc: string): boolean {
  const digits = pc.replace('0x', '');
  return (
    pc !== '0x0' && digits.startsWith('0') && digits.length !== 16 && (digits.length !== 8 || !/[^0]/.test(digits))
  );
}

/** Paths and symbols both hold spaces and parentheses: the symbol is the last outermost group. */
function splitSymbol(text: string): { path: string; symbol: string; cut: boolean } {
  let depth = 0;
  let open = -1;
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '(' && depth++ === 0) open = at;
    else if (text[at] === ')' && depth > 0) depth--;
  }
  const standsApart = open === 0 || text[open - 1] === ' ';
  if (standsApart && depth > 0) return { path: text.slice(0, open).trimEnd(), symbol: '', cut: true };
  if (!standsApart || !text.endsWith(')') || text.endsWith(' (deleted)')) return { path: text, symbol: '', cut: false };
  return { path: text.slice(0, open).trimEnd(), symbol: text.slice(open + 1, -1), cut: false };
}

/** From `#10` on, a frame with no offset looks alike in both styles, and only its backtrace tells which it has. */
export function inFullStyle(frame: FrameLine): FrameLine {
  if (frame.site.pcBase !== 'log') return frame;
  const site: Site = { ...frame.site, pcBase: 'elf' };
  return { ...frame, site, key: JSON.stringify(site) };
}

/** `Build id of /usr/lib/libc.so.6: 79005c16`, which the shim writes into logs, dumps and stack files. */
export const BUILD_ID_LINE = String.raw`Build id of (.{1,4096}): ([\da-fA-F]{2,256})`;
const WHOLE_LINE = new RegExp(`^${BUILD_ID_LINE}$`);

/** Frame lines lose repeated white space, and the other places do not. */
const keyOf = (path: string) => path.replace(/\s+/g, ' ');

/** The build id of each library of one process. */
export class BuildIds {
  private readonly byPath = new Map<string, string>();

  set(path: string, buildId: string): void {
    this.byPath.set(keyOf(path), buildId.toLowerCase());
  }

  /** False if the line gives no build id. */
  read(line: string): boolean {
    const match = WHOLE_LINE.exec(line);
    if (match) this.set(match[1]!, match[2]!);
    return match !== null;
  }

  /** The site with its library's build id, or the same object if there is nothing to add. */
  identify(site: Site): Site {
    if (this.byPath.size === 0 || site.library === null || site.buildId !== null) return site;
    const buildId = this.byPath.get(keyOf(site.library));
    return buildId === undefined ? site : { ...site, buildId };
  }
}

/** For a digest: two builds can give the same frames. */
export const buildIdsOf = (sites: Site[]) => sites.map(({ buildId }) => buildId ?? '').join('');
