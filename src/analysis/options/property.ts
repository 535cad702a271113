// Making options fit Android's system properties.
import { valueOf, wordOf, type GivenOption } from './parse.js';
import { ALIASES_API } from './table.js';

export const MAX_VALUE_BYTES = 91;
/** Android 8 lifted the limit on names, and began to read LIBC_DEBUG_MALLOC_OPTIONS. */
export const ANDROID_8 = 26;
/** 32 with the final NUL. */
const MAX_OLD_NAME_LENGTH = 31;

export interface PropertyValue {
  value: string;
  fits: boolean;
  /** What was done to make it fit, or why it does not. */
  notes: string[];
}

export const optionString = (given: GivenOption[]) => given.map(wordOf).join(' ');

/** The first spelling that fits, else the shortest. `embed` gives the ways to write an option string in the value. */
export function fitProperty(given: GivenOption[], api: number, embed = (text: string) => [text]): PropertyValue {
  const terse = given.map((option) =>
    valueOf(option) === option.rule.operand?.default ? { ...option, valueText: '' } : option,
  );
  const aliased = terse.map((option) => ({ ...option, spelling: option.rule.alias ?? option.rule.name }));
  const attempts = [
    { options: given, how: null },
    { options: terse, how: 'by leaving out default values' },
    ...(api < ALIASES_API ? [] : [{ options: aliased, how: `with aliases, which need API ${ALIASES_API}` }]),
  ].flatMap(({ options, how }) =>
    embed(optionString(options)).map((value) => ({ value, how, bytes: Buffer.byteLength(value) })),
  );
  const fitting = attempts.find(({ bytes }) => bytes <= MAX_VALUE_BYTES);
  if (fitting) {
    const notes = fitting.how ? [`Shortened to fit a property's ${MAX_VALUE_BYTES} bytes ${fitting.how}.`] : [];
    return { value: fitting.value, fits: true, notes };
  }
  const { value, bytes } = attempts.reduce((best, attempt) => (attempt.bytes < best.bytes ? attempt : best));
  const aliases = api < ALIASES_API ? `aliases need API ${ALIASES_API}` : 'even with aliases';
  const note = `The value does not fit a property: it has ${bytes} bytes (${aliases}), and the limit is ${MAX_VALUE_BYTES}.`;
  return { value, fits: false, notes: [note] };
}

/** The name that the zygote looks up. No property's name may end in a dot. */
export function wrapProperty(app: string, api: number): string {
  const name = `wrap.${app}`;
  return api < ANDROID_8 ? name.slice(0, MAX_OLD_NAME_LENGTH).replace(/\.$/, '') : name;
}
