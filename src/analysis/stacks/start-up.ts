// The frames that lie outside `main` or a thread's function. They tell of the machine, and nothing of the program.
import type { Frame } from '../../model/stack.js';
import { blameOf } from './blame.js';
import { isBionic, isLibc, isLinker, isNullFrame } from './layers.js';
import { isWrapper } from './wrappers.js';

const CALLED_BY_ENTRY_POINT = /^__libc_(?:start_main|init\b)/;
/** These can be linked into the program itself. */
const LINKED_IN = /^(?:_start(?:_main)?|__libc_(?:csu_init|start_(?:call_)?main(?:_impl)?))$/;
const STARTS_THREAD = /clone|start_thread|_dl_start_user/;

/** How many frames lie inside libc's outermost ones. Those are known by their library, since it may have no names. */
export function depthInsideLibc(frames: Frame[]): number {
  let depth = frames.length;
  // In a stripped program, `_start` is known only by what it calls.
  if (frames.at(-1)?.function === null && CALLED_BY_ENTRY_POINT.test(frames.at(-2)?.function ?? '')) depth--;
  while (depth > 0 && (isLibc(frames[depth - 1]!) || LINKED_IN.test(frames[depth - 1]!.function ?? ''))) depth--;
  return depth;
}

/** A stack that was cut short can end in libc too, as in `qsort`. */
const isStartUp = (outer: Frame[]) =>
  outer.some(({ function: name }) => name === null || LINKED_IN.test(name) || STARTS_THREAD.test(name)) ||
  outer.some(({ function: name }) => CALLED_BY_ENTRY_POINT.test(name ?? ''));

/** Up to `main` or the thread's function. A stack with nothing of the program's stays whole. */
export function withoutStartUp(frames: Frame[]): Frame[] {
  const blame = blameOf(frames);
  if (blame === null) return frames;
  // Rust calls `main` and every thread's function through this one.
  let depth = frames.findLastIndex((frame) => frame.function?.includes('__rust_begin_short_backtrace'));
  if (depth < 0) {
    depth = depthInsideLibc(frames);
    if (!isStartUp(frames.slice(depth))) return frames;
  }
  // Such as the layers of std::thread.
  while (depth > 0 && isWrapper(frames[depth - 1]!)) depth--;
  return depth > blame ? frames.slice(0, depth) : frames;
}

const SETS_UP_RUNTIME = /__libc_preinit|_GLOBAL__(?:sub_)?I_|__cxx_global_var_init/;

const isAndroidRuntime = (frame: Frame) =>
  isBionic(frame) || /^\/(?:apex|system)\/.*\/lib(?:c\+\+|c_malloc_debug)\.so$/.test(frame.library ?? '');

/**
 * Whether Android's libc or libc++ allocated a block in its own constructor. The stack must show the linker calling it:
 * one that was cut short, or could not be unwound, may have the program beneath.
 */
export function isRuntimeSetUp(frames: Frame[]): boolean {
  const linker = frames.findIndex((frame) => !isAndroidRuntime(frame));
  if (linker < 1 || !isLinker(frames[linker]!)) return false;
  if (!frames.slice(linker).every((frame) => isLinker(frame) || isNullFrame(frame))) return false;
  // A constructor of the program's that ends in a call of `strdup` leaves no frame, but then the linker seems to call an
  // exported function. Those have names wherever any frame has one.
  const called = frames[linker - 1]!.function;
  return called === null
    ? frames.slice(0, linker).some((frame) => frame.function !== null)
    : SETS_UP_RUNTIME.test(called);
}
