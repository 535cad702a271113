// Builds crash reports for the tests, and reads them.
import { textFormat } from '../../../dist/src/formats/index.js';
import { BANNER, functionsOf } from '../../support/logs.js';
import { read } from '../../support/read.js';

export const THREAD_ROW = Array(16).fill('---').join(' ');
export const SEGV = 'signal 11 (SIGSEGV), code 1 (SEGV_MAPERR), fault addr 0x0000000000000010';
export const ABRT = 'signal 6 (SIGABRT), code -1 (SI_QUEUE), fault addr --------';

export const pcOf = (name) => [...name].reduce((sum, letter) => sum * 31 + letter.charCodeAt(0), 0) % 0xffff;

/** A frame is `name` or `library:name`. Its pc follows from its name. */
export const frames = (names) =>
  names.map((frame, index) => {
    const [name, library = 'libreel.so'] = frame.split(':').reverse();
    const number = String(index).padStart(2, '0');
    return `      #${number} pc ${pcOf(name).toString(16).padStart(16, '0')}  /system/lib64/${library} (${name}+8)`;
  });

export const pidLine = (pid, tid) => `pid: ${pid}, tid: ${tid}, name: cut: worker  >>> com.example.reel <<<`;

export function tombstone({ pid = 400, tid = 401, release = 14, signal = SEGV, head = [], stack, tail = [] } = {}) {
  return [
    BANNER,
    `Build fingerprint: 'acme/wren/wren:${release}/AB1/9:userdebug/test-keys'`,
    "ABI: 'arm64'",
    pidLine(pid, tid),
    signal,
    ...head,
    '    x0  0000000000000000  x1  0000000000000191  x2  0000000000000006  x3  0000007fc0001000',
    '',
    'backtrace:',
    ...frames(stack ?? ['splice', 'main']),
    ...tail,
  ];
}

export const abort = (message, options) =>
  tombstone({ signal: ABRT, head: `Abort message: '${message}'`.split('\n'), ...options });

export const entries = (tag, pid, tid, lines) =>
  lines.map((line) => `05-14 09:41:07.102 ${pid} ${tid} F ${tag.padEnd(8)}: ${line}`);

export const dumped = (lines, dumper = 900) => entries('DEBUG', dumper, dumper, lines);

export const fatalSignal = (signal = '11 (SIGSEGV), code 1 (SEGV_MAPERR), fault addr 0x10', tid = 401) =>
  entries('libc', 400, tid, [`Fatal signal ${signal} in tid ${tid} (worker), pid 400 (om.example.reel)`]);
export const fatalAbort = fatalSignal('6 (SIGABRT), code -1 (SI_QUEUE)');

export const textOf = (...lines) => `${lines.flat().join('\n')}\n`;

/** Every error of a text, with its process, its losses, and its stacks as names. */
export const errorsIn = async (text, chunkBytes) => errorsOf((await read(textFormat, text, chunkBytes)).captures);

export function errorsOf(captures) {
  return captures.flatMap((capture) =>
    capture.errors.map(({ stacks, ...error }) => ({
      ...error,
      ...Object.fromEntries(Object.entries(stacks).map(([role, stack]) => [role, functionsOf(capture, stack)])),
      pid: capture.pid,
      program: capture.program,
      losses: capture.losses.map(({ kind }) => kind),
    })),
  );
}

/** Asserts that a text has just these errors. Only the fields that are named are compared, each exactly. */
export async function hasErrors(t, lines, expected, name) {
  const errors = await errorsIn(typeof lines === 'string' ? lines : textOf(lines));
  const named = (error, index) => Object.keys(expected[index] ?? error).map((key) => [key, error[key]]);
  t.strictSame(errors.map(named).map(Object.fromEntries), expected, name);
}
