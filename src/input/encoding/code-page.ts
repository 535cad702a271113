import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import { UserError } from '../../base/user-error.js';

import type * as Iconv from 'iconv-lite';

/** Loaded when first needed, since nearly all input is UTF-8. */
const iconv = () => createRequire(import.meta.url)('iconv-lite') as typeof Iconv.default;

const UTF8_SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/;
/** The no-break space is 0xA0 in the Windows code pages, and 0xFF in those of DOS. */
const SEQUENCE_OR_SPACE = new RegExp(`${UTF8_SEQUENCE.source}|[\\xa0\\xff]`, 'g');
const UTF8_MARK = /\xef\xbb\xbf/g;
const SAMPLE_REACH = 30;

const bytesOf = (line: string) => Buffer.from(line, 'latin1');

/** Decodes narrow text: in the encoding that the user named, else each line as UTF-8 or as Windows-1252. */
export class CodePage {
  /** A part of the first line whose encoding was a guess. */
  guessedSample: string | undefined;
  private readonly named: string | undefined;
  private windows: { write(bytes: Buffer): string } | undefined;

  constructor(encoding?: string) {
    if (encoding === undefined) return;
    if (!iconv().encodingExists(encoding) || /^(?:base64|hex|utf-?7)/i.test(encoding)) {
      throw new UserError(
        `"${encoding}" is no encoding that mdtool knows. Try utf-8, windows-1252, cp437, cp850, gbk or shift_jis.`,
      );
    }
    // Wide text is recognized by itself, and a file that has some may have narrow text too.
    if (!/^(?:utf-?(?:16|32)|ucs)/i.test(encoding)) this.named = encoding;
  }

  /** Whether these bytes stand for themselves. */
  keeps(bytes: Buffer): boolean {
    return this.named === undefined && isUtf8(bytes);
  }

  /** A byte-order mark outranks the named encoding. */
  decode(bytes: Buffer, isMarked: boolean): string {
    if (this.named !== undefined && !isMarked) return iconv().decode(bytes, this.named);
    if (isUtf8(bytes)) return bytes.toString();
    const text = bytes.toString('latin1');
    if (!UTF8_SEQUENCE.test(text)) return this.asWindows(text);
    const lines = text.split(/(?<=[\r\n])/);
    return lines.map((line) => this.guess(line)).join('');
  }

  /** `line` holds one byte in each character. */
  private guess(line: string): string {
    const bytes = bytesOf(line);
    if (isUtf8(bytes)) return bytes.toString();
    // logcat cuts entries in mid-character, which does not make the rest of the line any less UTF-8.
    const asUtf8 = bytesOf(line.replace(SEQUENCE_OR_SPACE, (found) => (found.length > 1 ? found : ' '))).toString();
    const count = (pattern: RegExp) => asUtf8.match(pattern)?.length ?? 0;
    if (count(/[^\p{ASCII}\ufffd]/gu) <= count(/\ufffd/g)) return this.asWindows(line.replace(UTF8_MARK, ''));
    this.guessedSample ??= sampleAround(/\ufffd/, asUtf8);
    return asUtf8;
  }

  private asWindows(bytes: string): string {
    this.windows ??= iconv().getDecoder('windows-1252');
    const text = this.windows.write(bytesOf(bytes.replaceAll('\xff', ' ')));
    this.guessedSample ??= sampleAround(/[^\p{ASCII}\xa0]/u, text);
    return text;
  }
}

function sampleAround(doubtful: RegExp, text: string): string | undefined {
  const at = text.search(doubtful);
  if (at < 0) return undefined;
  const before = text.slice(Math.max(0, at - SAMPLE_REACH), at).replace(/^[^]*[\r\n]/, '');
  const after = text.slice(at, at + SAMPLE_REACH).replace(/[\r\n][^]*/, '');
  return (before + after).replace(/[\p{C}\s]+/gu, ' ').trim();
}
