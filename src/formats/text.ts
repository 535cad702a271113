// The last format: it takes any bytes for text, decodes them, and hands them to the format of that text.
import { UserError } from '../base/user-error.js';
import { BAD_BYTE, NAME_THE_ENCODING, quoteBadByte } from '../input/decode.js';
import { asText, type TextInput } from '../input/text.js';
import type { CaptureSink, Format, TextFormat } from './format.js';

/** The last of `formats` must recognize every text. */
export const anyTextOf = (formats: TextFormat[]): Format => ({
  recognize: () => true,

  async read(input, sink) {
    const text = await asText(input);
    if (!text) return { lines: 0 };
    return formats.find((format) => format.recognize(text.head))!.read(text, refusingBadNames(text, sink));
  },
});

/** A log has the odd bad byte in lines that do not matter. In a name, it would change what is blamed and matched. */
function refusingBadNames(text: TextInput, sink: CaptureSink): CaptureSink {
  const sources: Pick<TextInput, 'name' | 'decoding'>[] = [text];
  return {
    ...sink,
    async mapsFiles() {
      const files = (await sink.mapsFiles?.()) ?? [];
      sources.push(...files);
      return files;
    },
    capture(capture) {
      const source = sources.find(({ decoding }) => decoding?.hasBadBytes);
      const names = source ? [capture.program, ...capture.sites.flatMap((site): unknown[] => Object.values(site))] : [];
      const bad = names.find((name): name is string => typeof name === 'string' && name.includes(BAD_BYTE));
      if (source && bad)
        throw new UserError(
          `${source.name} has a name that does not decode, ${quoteBadByte(bad)}. ${NAME_THE_ENCODING}`,
        );
      sink.capture(capture);
    },
  };
}
