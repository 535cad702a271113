// Every line that the shim and the scanner can write has a rule in the reader.
import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { FrameLineParser } from '../../../dist/src/formats/lines/frames.js';
import { findMessage } from '../../../dist/src/formats/lines/grammar.js';
import { RULES, scanDetailRules } from '../../../dist/src/formats/log/messages.js';
import { BANNER } from '../../support/logs.js';
import { root } from '../../support/mdtool.js';

const native = path.join(root, 'native');
const LITERALS = String.raw`((?:\s*(?:"(?:[^"\\]|\\.)*"|PRI\w+|ALLOCATION))+)`;
/** These files build the log's lines in a buffer. The others hand each to `Line`. */
const BUILD_IN_BUFFER = /(leak_text|scanner\/report|base\/log)\.cpp$/;

/** What the `%s` of a line can be, where any word will not do. */
const WORDS = {
  '%s': [BANNER],
  '%s: %s': ['demo', 'unknown option x'],
  '%s: %s; malloc debug stays off': ['demo', 'a sanitizer has replaced malloc'],
  '%s: using libc.debug.malloc %s (%s)': ['demo', '10', 'chk'],
  'get_malloc_leak_info: %s': ['Out of memory.'],
  'Scanning %.*s %s': ['demo', 'at exit'],
  'Build id of %s: %s': ['/lib/libx.so', 'ab01'],
  '+++ ALLOCATION 0x%x SIZE %zu HAS A CORRUPTED %s GUARD': ['REAR'],
  '+++ ALLOCATION 0x%x SIZE %zu HAD AN INVALID %s AT OFFSET %td%s': ['READ', ' AFTER FREE'],
  '+++ ALLOCATION 0x%x SIZE %zu FROM %s': ['new[] WAS RELEASED BY delete OF SIZE 4'],
  '   %s %zu %sunreachable bytes in %zu allocation%s': ['and', 'similar '],
  '   %x: %s': ['41 42 AB'],
  '%s%u earlier writes to this log failed.': [''],
};
/** The reader takes these as the free text that follows a message. */
const EXPLANATIONS = ['  %s', "  docs/reference/shim-options.md in mdtool's folder"];

function formatsIn(file) {
  const call = BUILD_IN_BUFFER.test(file) ? '(?:Line|text\\.Printf)' : 'Line';
  const source = readFileSync(path.join(native, file), 'utf8');
  return [...source.matchAll(new RegExp(String.raw`\b${call}\(${LITERALS}`, 'g'))].flatMap(([, literals]) =>
    literals
      .replace(/"((?:[^"\\]|\\.)*)"|PRI(\w)\w+|ALLOCATION|\s+/g, (word, text, type) =>
        word === 'ALLOCATION' ? '+++ ALLOCATION 0x%x' : (text ?? type ?? ''),
      )
      .split('\\n')
      .filter(Boolean),
  );
}

function sampleOf(format) {
  const words = [...(WORDS[format] ?? [])];
  return format.replace(/(allocation)?%[\dzlt.*]*([sdux])/g, (field, noun = '', type) => {
    if (noun) return noun;
    return type === 's' ? (words.shift() ?? 'word') : type === 'x' && field !== '%02x' ? '7f10' : '12';
  });
}

const formats = readdirSync(native, { recursive: true })
  .filter((file) => file.endsWith('.cpp'))
  .flatMap(formatsIn);
t.ok(formats.length > 60, `${formats.length} formats were found`);
for (const format of new Set(formats)) {
  if (EXPLANATIONS.includes(format)) continue;
  const line = `05-14 09:41:07.102 70 70 E libmemunreachable: ${sampleOf(format)}`;
  t.ok(findMessage([...RULES, ...scanDetailRules], line) ?? new FrameLineParser().find(line), format);
}
