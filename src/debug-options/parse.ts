// Reads an option string, and works out what it sets.
import { mistypedName } from '../base/typos.js';
import { OPTION_RULES, type Operand, type OptionRule, type OptionValue, type Setting } from './table.js';

// `guard = 64` is one option. Not `\s`: to a device, a no-break space is part of a word.
export const OPTION = /(?=[^ \t-\r])([^= \t-\r]*)(?:[ \t-\r]*=[ \t-\r]*([^ \t-\r]*))?/g;
const LONG_MAX = 2n ** 63n - 1n;
const PATH_MAX = 4096;
const SPELLINGS = OPTION_RULES.flatMap(({ name, alias }) => (alias ? [name, alias] : [name]));

/** On a 64-bit device; 8 on a 32-bit one. */
const BLOCK_ALIGNMENT = 16;

const WORDING: Record<Setting, string> = {
  front_guard_bytes: '# bytes before',
  rear_guard_bytes: '# bytes after',
  expand_bytes: '# bytes more',
  fill_on_alloc_bytes: '# bytes of a new block',
  fill_on_free_bytes: '# bytes of a freed block',
  free_track_blocks: '# blocks',
  free_track_frames: '# frames',
  backtrace_frames: '# frames',
  backtrace_min_size: 'at least # bytes',
  backtrace_max_size: 'at most # bytes',
  backtrace_dump_prefix: '#',
  record_allocs_entries: '# records',
  record_allocs_file: '#',
};

export interface GivenOption {
  rule: OptionRule;
  /** The name or the alias, as written. */
  spelling: string;
  /** What follows `=`; empty for the default. */
  valueText: string;
}

export interface Refusal {
  /** As a device logs it, after the program's name. */
  message: string;
  hint: string;
}

/** What follows "bad value for option 'name'", or null for a good value. */
function valueProblem({ kind, min, max, default: fallback }: Operand, text: string): string | null {
  if (kind === 'path') return Buffer.byteLength(text) < PATH_MAX ? null : ': File name too long';
  if (kind === 'all') return text === '' || text === 'all' ? null : `, value must be all: ${text}`;
  if (text === '') return fallback === null ? '' : null;
  const [, sign, digits, rest] = /^([+-]?)(\d*)(.*)$/s.exec(text)!;
  if (!digits) return '';
  const number = BigInt(digits);
  if (number > LONG_MAX) return ': Numerical result out of range';
  if (rest) return `, non space found after option: ${rest}`;
  if (sign === '-' && number !== 0n) return `, value cannot be negative: -${number}`;
  if (min !== null && number < min) return `, value must be >= ${min}: ${number}`;
  return max !== null && number > max ? `, value must be <= ${max}: ${number}` : null;
}

function nameHint(word: string): string {
  if (/^\d+$/.test(word)) {
    return 'A value follows "=", as in guard=64. For the numbered levels of API 23 and older, name options and add --api 23.';
  }
  const parts = word.split(/[,;:|]/).filter(Boolean);
  const nearest = parts.map((part) => {
    const plain = part.toLowerCase().replaceAll('-', '_');
    const longer = plain.length > 3 ? SPELLINGS.find((spelling) => spelling.includes(plain)) : undefined;
    return mistypedName(plain, SPELLINGS) ?? longer;
  });
  if (parts.length === 0 || nearest.includes(undefined)) return '`mdtool options` lists all options.';
  return `Did you mean ${nearest.join(' ')}?${parts[0] === word ? '' : ' Only spaces separate options.'}`;
}

function valueHint(name: string, { kind, min, max }: Operand): string {
  if (kind === 'path') return `A path has at most ${PATH_MAX - 1} bytes.`;
  if (kind === 'all') return `Write ${name} for a sample of the blocks, or ${name}=all.`;
  return `${name}=N takes a decimal number with no suffix, from ${min ?? 0} ${max === null ? 'up' : `to ${max}`}.`;
}

function refusalOf({ rule: { operand }, spelling, valueText }: GivenOption): Refusal | null {
  if (!operand) {
    const message = `value set for option '${spelling}' which does not take a value`;
    return valueText ? { message, hint: `Did you mean ${spelling}, with no "="?` } : null;
  }
  const problem = valueProblem(operand, valueText);
  if (problem === null) return null;
  return { message: `bad value for option '${spelling}'${problem}`, hint: valueHint(spelling, operand) };
}

/** A device stops at the first refusal. This goes on, so that one look shows every mistake. */
export function parseOptions(text: string): { given: GivenOption[]; refusals: Refusal[] } {
  const given: GivenOption[] = [];
  const refusals: Refusal[] = [];
  for (const [, spelling = '', valueText = ''] of text.matchAll(OPTION)) {
    const rule = OPTION_RULES.find(({ name, alias }) => spelling === name || spelling === alias);
    if (!rule) {
      refusals.push({ message: `unknown option ${spelling}`, hint: nameHint(spelling) });
      continue;
    }
    const option = { rule, spelling, valueText };
    const refusal = refusalOf(option);
    if (refusal) refusals.push(refusal);
    else given.push(option);
  }
  return { given, refusals };
}

/** The value given, else the default; null for a flag. */
export function valueOf({ rule: { operand }, valueText }: GivenOption): OptionValue | null {
  if (!operand || valueText === '') return operand?.default ?? null;
  return operand.kind === 'number' ? Math.abs(Number(valueText)) : valueText;
}

export function wordOf({ spelling, valueText }: GivenOption): string {
  return valueText ? `${spelling}=${valueText}` : spelling;
}

export function hasAny(given: GivenOption[], ...names: string[]): boolean {
  return given.some(({ rule }) => names.includes(rule.name));
}

export type Settings = Partial<Record<Setting, OptionValue>>;

/** What is in force once the whole string has been read. */
export function settingsOf(given: GivenOption[]): Settings {
  const settings: Settings = {};
  for (const option of given) {
    for (const setting of option.rule.operand?.sets ?? []) settings[setting] = valueOf(option)!;
  }
  if (settings.front_guard_bytes) {
    settings.front_guard_bytes = Math.ceil(Number(settings.front_guard_bytes) / BLOCK_ALIGNMENT) * BLOCK_ALIGNMENT;
  }
  if (settings.free_track_blocks) settings.fill_on_free_bytes ??= 'all';
  return settings;
}

/** `32 bytes before, 17 bytes after` */
export function effectiveValue({ rule: { operand }, valueText }: GivenOption, settings: Settings): string {
  if (operand?.kind === 'all') return valueText ? 'as many blocks as memory allows' : 'a sample from each call stack';
  const parts = operand?.sets.map((setting) => WORDING[setting].replace('#', () => String(settings[setting])));
  return parts?.join(', ') ?? 'on';
}
