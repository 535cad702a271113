// Demangles C++ and Rust names with llvm-cxxfilt or c++filt. Without either, names stay mangled.
import { spawnSync } from 'node:child_process';
import { shieldsHelpers } from '../base/inheritance.js';
import type { Capture } from '../model/capture.js';
import type { Frame } from '../model/stack.js';
import { findGnuTool, findLlvmTool, INSTALL_ADVICE } from './tools.js';

/**
 * One word, so that the tool answers each name with one line. Around it can stand the prefix of the symbols in Android's
 * linker, the hash of a local function under LTO, and a version or `@plt`. The tools refuse those.
 */
const MANGLED = /^(__dl_)?(_[ZR][\w$.]+?)(?:\$[\da-f]{32}(?:\.\w+)*)?(@[\w@.]+)?$/;
/** Back references let a short symbol stand for an enormous name. */
const LIMITS = { timeout: 10_000, killSignal: 'SIGKILL', maxBuffer: 256 << 20 } as const;

/** As a C++ demangler or a symbolizer leaves a legacy Rust name: `alloc::rc::Rc$LT$T$GT$::new::hb15cd2c9cd705d9d`. */
const LEGACY_RUST = /^([\w$.:]+)::h[\da-f]{16}(?:$| ?[.([])/;
const ESCAPES: Record<string, string> = { SP: '@', BP: '*', RF: '&', LT: '<', GT: '>', LP: '(', RP: ')', C: ',' };

/** Also drops the hash, which changes from build to build. */
function withoutRustEscapes(name: string): string {
  const path = LEGACY_RUST.exec(name)?.[1];
  if (path === undefined) return name;
  return path
    .replace(/(?<=^|::)_\$/g, '$')
    .replaceAll('..', '::')
    .replace(/\$([A-Z]{1,2})\$|\$u([\da-f]{2,5})\$/g, (escape, letters: string, code?: string) =>
      code === undefined ? (ESCAPES[letters] ?? escape) : String.fromCodePoint(parseInt(code, 16)),
    );
}

let notice: 'due' | 'given' | undefined;

/** What to tell the user, once, after names have stayed mangled for want of a tool. */
export function takeDemanglerNotice(): string | null {
  if (notice !== 'due') return null;
  notice = 'given';
  return `C++ and Rust names stay mangled, since neither llvm-cxxfilt nor c++filt was found. ${INSTALL_ADVICE}`;
}

/** The answers in order. If the tool fails, there are fewer. */
function askDemangler(symbols: string[]): string[] {
  if (symbols.length === 0) return [];
  const llvm = findLlvmTool('llvm-cxxfilt');
  const program = llvm ?? findGnuTool('c++filt');
  if (!program) {
    notice ??= 'due';
    return [];
  }
  // -n keeps the leading underscore. With -i, GNU's leaves out Rust's hashes; macOS has LLVM's under that name.
  const words = llvm || process.platform === 'darwin' ? ['-n'] : ['-n', '-i'];
  // LLVM's would print the `.llvm.8812` that follows a Rust name.
  const lines = symbols.map((symbol) => `${symbol.startsWith('_R') ? symbol.replace(/[.$].*/, '') : symbol}\n`);
  const options = { ...LIMITS, input: lines.join(''), encoding: 'utf8', detached: shieldsHelpers() } as const;
  const output = spawnSync(program, words, options).stdout as string | null;
  return output?.split(/\r?\n/).slice(0, -1) ?? [];
}

/** The processes of one run share their names, and each would start the tool again. */
const demangledNames = new Map<string, string>();

/** Changes the frames in place, and keeps each mangled name as `symbol`. It starts at most one process. */
export function demangleFrames(stacks: Pick<Frame, 'function' | 'symbol'>[][]): void {
  const mangled = [];
  for (const stack of stacks) {
    for (const frame of stack) {
      // The tools spell some names differently, so a baseline's are demangled again by this machine's.
      const symbol = frame.symbol ?? frame.function;
      if (symbol !== null && (MANGLED.test(symbol) || LEGACY_RUST.test(symbol))) mangled.push({ frame, symbol });
    }
  }
  const unknown = [...new Set(mangled.map(({ symbol }) => symbol))].filter((symbol) => !demangledNames.has(symbol));
  const questions = unknown.map((symbol) => MANGLED.exec(symbol)).filter((parts) => parts !== null);
  const answers = new Map<string, string>();
  for (const [index, name] of askDemangler(questions.map((parts) => parts[2]!)).entries()) {
    const [symbol = '', prefix = '', asked, version = ''] = questions[index] ?? [];
    if (name !== asked) answers.set(symbol, prefix + name + version);
  }
  for (const symbol of unknown) demangledNames.set(symbol, withoutRustEscapes(answers.get(symbol) ?? symbol));
  for (const { frame, symbol } of mangled) {
    frame.function = demangledNames.get(symbol)!;
    if (frame.function !== symbol) frame.symbol = symbol;
  }
}

/** Changes its sites in place. Call it last: the store and the symbolizer need the names as they came. */
export function demangleCapture<Some extends Pick<Capture, 'sites'>>(capture: Some): Some {
  demangleFrames(capture.sites.map((site) => site.frames ?? [site]));
  return capture;
}
