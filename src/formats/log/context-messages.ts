// What the rest of the system logs that bears on malloc debug's messages, or on their absence.
import { NUMBER, rule, type Rule } from './grammar.js';

export type Clue = 'options-set' | 'options-refused' | 'other-tool' | 'no-device' | 'reader-dropped';

export type ContextMessage =
  /** What follows may repeat earlier lines. */
  | { type: 'new-section' }
  | { type: 'lines-expired' }
  | { type: 'lines-identical'; count: number }
  /** `isOver`: the process can log no more, so its pid is free. */
  | { type: 'process-end'; pid: number | null; how: 'crashed' | 'was killed' | 'ended'; isOver: boolean }
  | { type: 'clue'; clue: Clue; text: string };
type ContextRule = Rule<ContextMessage>;

const REST = '.{0,1000}';

function processEnd(anchor: string, wording: string, how: 'crashed' | 'was killed' | 'ended'): ContextRule {
  return rule(anchor, wording + REST, ([pid]) => ({
    type: 'process-end',
    pid: pid ? Number(pid) : null,
    how,
    isOver: how === 'ended',
  }));
}

function clue(name: Clue, anchor: string, wording: string): ContextRule {
  return rule(anchor, `(${wording}.{0,120})${REST}`, ([text]) => ({ type: 'clue', clue: name, text: text! }));
}

export const contextRules: ContextRule[] = [
  // uid=10153(com.example.app) RenderThread expire 3 lines
  rule('expire ', String.raw`uid=\d.{0,200} expire ${NUMBER} lines?`, () => ({ type: 'lines-expired' })),
  rule('identical', String.raw`uid=\d.{0,200} identical ${NUMBER} lines?`, ([count]) => ({
    type: 'lines-identical',
    count: Number(count),
  })),
  // A bug report's section, another run of logcat, and the copy of the log in a tombstone.
  rule(
    '------ ',
    `(?<!-)(?:-{6} [A-Z].{0,300} -{6}|-{9} (?:beginning of|(?:tail end of )?log) (?:/dev/log/)?main)`,
    () => ({
      type: 'new-section',
    }),
  ),

  processEnd('Fatal signal', String.raw`Fatal signal \d{1,2} \(SIG(?:.{0,200}\bpid ${NUMBER})?`, 'crashed'),
  processEnd('Killing', String.raw`Killing ${NUMBER}:\S{1,256} \(adj `, 'was killed'),
  processEnd('has died', String.raw`Process \S{1,256} \(pid ${NUMBER}\) has died`, 'ended'),
  processEnd('exited ', `Process ${NUMBER} exited (?:due to signal|cleanly)`, 'ended'),
  processEnd('PROCESS', String.raw`PROCESS ENDED \(${NUMBER}\) for package`, 'ended'),

  clue('options-refused', 'property', String.raw`(?:Failed|Unable) to set property .(?:wrap\.|libc\.debug\.malloc)`),
  clue('options-set', 'LIBC_DEBUG', 'LIBC_DEBUG_MALLOC_OPTIONS='),
  clue('options-set', 'libc.debug.malloc', String.raw`libc\.debug\.malloc\.options\b`),
  clue('options-set', 'Wrapped', 'Wrapped process has pid'),
  clue('other-tool', 'Sanitizer', String.raw`ERROR: (?:HWAddress|Address|Leak)Sanitizer`),
  clue('other-tool', 'Scudo ERROR', 'Scudo ERROR: '),
  clue('other-tool', 'GWP-ASan', String.raw`Cause: \[GWP-ASan\]`),
  clue('no-device', 'waiting for device', '- waiting for device -'),
  clue('no-device', 'emulator', '(?:no devices/emulators found|more than one device/emulator)'),
  clue('reader-dropped', 'nexpected EOF', '(?:logcat|read): [Uu]nexpected EOF'),
];
