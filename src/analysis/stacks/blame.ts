// Which frame of a stack to look at first: the app's code comes before the platform's, and the runtime's never does.
import { isCaughtAccess, type ErrorReport } from '../../model/report.js';
import type { Frame } from '../../model/stack.js';
import { libraryName } from './frames.js';
import { isBionic, isLibc, traitsOf } from './layers.js';
import { hasWrapperName } from './wrappers.js';

/** The NDK's libc++ aborts through `__assert2` where it is built for old releases. */
const ABORTS = /^(?:(?:__GI_)?abort|__assert2)$/;
const SENDS_SIGNAL = /^(?:raise|(?:tg|pthread_)?kill|syscall)$/;
/** They stand above every allocation that they record. */
const RECORDER = /^(?:heapprofd_client\w*|libc_malloc_\w+)\.so$/;

/** An app's frame that lies behind more of the framework's methods than this only passes a call on, as a view does. */
const MAX_FRAMEWORK_METHODS = 12;

function indexFrom(frames: Frame[], start: number, test: (frame: Frame) => boolean): number {
  let index = start;
  while (index < frames.length && !test(frames[index]!)) index++;
  return index;
}

const pastRuntime = (frames: Frame[], start: number) =>
  indexFrom(frames, start, (frame) => traitsOf(frame).layer !== 'runtime');

/** Where the code begins that a fatal signal interrupted. A handler of any other signal is code like the rest. */
function pastSignalHandler(frames: Frame[]): number {
  const chain = frames.findLastIndex((frame) => traitsOf(frame).role === 'signal-chain');
  if (chain >= 0) return chain + 1;
  // Outside an app there is no chain, and a crash handler is known by sending its signal again.
  const libc = frames.slice(0, pastRuntime(frames, 0)).filter(isBionic);
  if (!SENDS_SIGNAL.test(libc.at(-1)?.function ?? '')) return 0;
  return frames.findLastIndex((frame, index) => index > 0 && traitsOf(frame).role === 'signal-return') + 1;
}

/**
 * Where the code begins that threw, panicked or logged a fatal message. All that lies between that and `abort` only
 * reports it, even a hook of the program's or a frame with no name.
 */
function pastFatalCall(frames: Frame[], start: number): number {
  const runtime = frames.slice(start, pastRuntime(frames, start));
  const named = runtime.findLastIndex(({ function: name }) => ABORTS.test(name ?? ''));
  // Some devices give `abort` no name, or that of the nearest export.
  const abort = named < 0 && runtime[0] && isBionic(runtime[0]) && !hasWrapperName(runtime[0]) ? 0 : named;
  const caller = frames[start + abort + 1];
  // Where libc aborts by itself, as for a damaged heap, the cause is its caller.
  if (abort < 0 || !caller || isLibc(caller)) return start;
  return Math.max(start, frames.findLastIndex((frame) => traitsOf(frame).role === 'fatal') + 1);
}

/** The app's frame that called into the platform. One that only runs an event loop did not ask for the event. */
function appCallerOf(frames: Frame[], start: number): number | null {
  let methods = 0;
  for (let index = start; index < frames.length && methods <= MAX_FRAMEWORK_METHODS; index++) {
    const { layer, role, isJava } = traitsOf(frames[index]!);
    if (role === 'event-loop') break;
    if (layer === 'app') return index;
    if (isJava && layer === 'platform') methods++;
  }
  return null;
}

/** ART is at fault only for its own work, and not for what it does in a JNI function or for a log message. */
function pastArtService(frames: Frame[], start: number): number {
  const end = indexFrom(frames, start, (frame) => !traitsOf(frame).isArt && traitsOf(frame).layer !== 'runtime');
  const entry = frames.slice(start, end).findLastIndex((frame) => traitsOf(frame).role === 'calls-art');
  const caller = pastRuntime(frames, start + entry + 1);
  return caller < frames.length ? caller : start;
}

const isInNoCode = ({ library, function: name }: Frame) =>
  name === null && (library === null || /^\[(?:anon:(?!dalvik)|heap|stack)/.test(library));

/** The index of the frame to look at first. Null where the stack shows nothing but the runtime at work. */
export function blameOf(frames: Frame[]): number | null {
  const first = pastRuntime(frames, pastFatalCall(frames, pastSignalHandler(frames)));
  if (first === frames.length) return null;
  // A jump to where there is no code.
  if (first === 0 && isInNoCode(frames[0]!) && frames[1] && traitsOf(frames[1]).layer === 'app') return 1;
  if (traitsOf(frames[first]!).layer !== 'platform') return first;
  return appCallerOf(frames, first) ?? pastArtService(frames, first);
}

/** The frame that a stack's bytes are charged to. Where the runtime allocates for itself, that is one of its own. */
export function ownerOf(frames: Frame[]): Frame | null {
  const blame = blameOf(frames);
  if (blame !== null) return frames[blame]!;
  const isOwner = (frame: Frame) => !hasWrapperName(frame) && !RECORDER.test(libraryName(frame.library ?? ''));
  return frames.find(isOwner) ?? frames.at(-1) ?? null;
}

/** An error's stacks, the most telling first. A damaged guard is found far from its cause, so there the origin tells more. */
export function tellingStacks(error: ErrorReport): Frame[][] {
  const { allocation, free, failure } = error.stacks;
  return error.kind.endsWith('guard') && !isCaughtAccess(error) ? [allocation, failure] : [failure, free, allocation];
}

/** Where to start on an error. */
export function culpritOf(error: ErrorReport): Frame | null {
  return ownerOf(tellingStacks(error).find((stack) => stack.length > 0) ?? []);
}
