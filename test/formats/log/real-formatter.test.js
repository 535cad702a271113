import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import fc from 'fast-check';
import t from 'tap';
import { readLog } from '../../support/logs.js';
import { compile } from '../../support/native.js';
import { requires } from '../../support/requires.js';
import { entriesOf, expectedOf, models, outlineOf } from './log-model.js';

const FORMATS = ['brief', 'process', 'tag', 'thread', 'raw', 'time', 'threadtime', 'long'];
const CLOCKS = ['', 'year', 'zone', 'year zone', 'epoch', 'monotonic'];
const CHOICES = [CLOCKS, ['', 'usec', 'nsec'], ['', 'uid'], ['', 'color'], ['', 'printable descriptive']];
const MODIFIERS = CHOICES.reduce((sets, choice) => sets.flatMap((set) => choice.map((word) => `${set} ${word}`)), ['']);

const needs = requires({ 'g++': 'g++', 'android-liblog-dev': '/usr/include/android/log/logprint.h' });

t.test("every format and modifier of logcat's own formatter", { ...needs }, async (t) => {
  const folder = `/usr/lib/${execFileSync('g++', ['-print-multiarch']).toString().trim()}/android`;
  const formatter = await compile(fileURLToPath(new URL('format-entries.cpp', import.meta.url)), {
    flags: ['-I/usr/include/android', `-L${folder}`, `-Wl,-rpath,${folder}`, '-llog'],
  });
  const model = fc.sample(models, { seed: 8, numRuns: 50 }).find(({ errors, scan }) => errors.length > 1 && scan);
  const input = entriesOf(model)
    .map(({ pid, tid, milliseconds, tag, message }) => `${pid} ${tid} ${milliseconds} ${tag} ${message}\0`)
    .join('');
  for (const format of FORMATS) {
    const settings = MODIFIERS.map((modifiers) => format + modifiers);
    const logs = execFileSync(formatter, settings, { input, encoding: 'utf8', maxBuffer: 1 << 26 }).split('\0');
    const expected = [expectedOf(model, { hasPid: format !== 'tag' && format !== 'raw' }), []];
    const misread = [];
    for (const [index, setting] of settings.entries()) {
      const { captures, notes } = await readLog([logs[index]]);
      if (JSON.stringify([outlineOf(captures), notes]) !== JSON.stringify(expected)) misread.push(setting);
    }
    t.strictSame(misread, [], format);
  }
});
