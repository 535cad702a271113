import { UserError } from '../base/user-error.js';
import { BAD_BYTE } from '../input/decode.js';
import { readTextFile } from '../input/text.js';
import { ERROR_KINDS } from '../model/capture.js';
import type { SuppressionRule } from '../model/check.js';

const OWN_TYPES = ['leak', 'error', ...ERROR_KINDS];

/** Those of ASan, TSan and UBSan. They are named, so that a misspelt `leak` is still an error. */
const SANITIZER_TYPES = new RegExp(
  '^(?:interceptor_(?:name|via_fun|via_lib)|odr_violation|alloc_dealloc_mismatch|' +
    'race|race_top|mutex|thread|signal|deadlock|called_from_lib|' +
    'undefined|vptr|vptr_check|null|alignment|bool|bounds|enum|function|return|unreachable|cfi|object-size|vla-bound|' +
    '(?:shift|implicit|nullability|invalid|float|integer|pointer|nonnull|returns|local|(?:un)?signed)-[a-z-]+)$',
);

const isOwnType = (type: string): type is SuppressionRule['type'] => OWN_TYPES.includes(type);

// leak:^Cache::fill*
export function parseSuppressions(text: string, file: string): { rules: SuppressionRule[]; notes: string[] } {
  const rules: SuppressionRule[] = [];
  const foreignTypes = new Set<string>();
  for (const [index, written] of text.split(/\r\n?|\n/).entries()) {
    const entry = written.trim();
    if (entry === '' || entry.startsWith('#')) continue;
    const malformed = (problem: string) => new UserError(`${file}, line ${index + 1}: ${problem}`);
    const [, type, rest] = /^([\w-]{1,64}):(.*)$/s.exec(entry) ?? [];
    if (type === undefined || rest === undefined)
      throw malformed(`"${entry.slice(0, 60)}" is no rule. Write leak:PATTERN, error:PATTERN or a # comment.`);
    const pattern = rest.trim();
    if (SANITIZER_TYPES.test(type)) foreignTypes.add(type);
    else if (!isOwnType(type)) throw malformed(`"${type}" is no type of rule. The types are ${OWN_TYPES.join(', ')}.`);
    else if (/^\^?\$?$/.test(pattern)) throw malformed(`the rule has no pattern. To match all, write ${type}:*`);
    else rules.push({ type, pattern, file, line: index + 1 });
  }
  const types = [...foreignTypes].join(', ');
  return { rules, notes: types ? [`${file} has rules for other sanitizers, which do nothing here: ${types}.`] : [] };
}

export async function readSuppressions(file: string, encoding?: string) {
  const { chunks, decoding } = await readTextFile('The suppression file', file, encoding);
  if (decoding.problem) throw new UserError(`The suppression file ${file} ${decoding.problem}`);
  const text = Buffer.concat(chunks).toString();
  // A comment may be in any code page.
  const bad = text.split('\n').findIndex((line) => line.includes(BAD_BYTE) && !line.trim().startsWith('#'));
  if (decoding.hasBadBytes && bad >= 0) {
    const fix = 'Save the file as UTF-8, or name its encoding with --encoding.';
    throw new UserError(`${file}, line ${bad + 1}: the rule does not decode. ${fix}`);
  }
  return parseSuppressions(text, file);
}
