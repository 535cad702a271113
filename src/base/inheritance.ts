// What this process was started with, before Node changed it. The first lines of bin/run.js note what Node wipes, and
// /proc has the rest.
import { isUtf8 } from 'node:buffer';
import { constants as fileConstants } from 'node:fs';
import { constants } from 'node:os';
import { listProc, procLink, readProc } from './proc.js';

const NOTE_PREFIX = 'MDTOOL_INHERITED_';
/** The first line of bin/run.js sets it, and it means nothing. */
const SHEBANG_VARIABLE = 'env`exit;=';
const O_CLOEXEC = 0o2000000;

/** A listener is not allowed for these, or would make a real fault repeat for ever. */
const UNCATCHABLE = /^SIG(KILL|STOP|SEGV|BUS|FPE|ILL)$/;
/** These do Node no harm as they are. */
const HARMLESS = /^SIG(PIPE|XFSZ|CHLD|CONT|URG|WINCH)$/;

export interface Inheritance {
  /** Each is NAME=VALUE. */
  environment: Buffer[];
  descriptors: number[];
  /** The standard streams that had O_NONBLOCK. */
  nonblocking: number[];
  /** Bit 0 is signal 1. Unknown unless sh ran first, as is the limit. */
  signals?: { ignored: bigint; blocked: bigint };
  openFiles?: number;
}

let noted: Inheritance | undefined;
let outlived: NodeJS.Signals[] = [];

/** Undefined in a program that uses the library: what that passes on is its own business. */
export const inheritance = () => noted;

const readOwn = (name: string) => readProc('self', name, 'latin1') ?? '';

/** Words that each end in a NUL, from text with one character for each byte. */
const wordsOf = (text: string) =>
  text
    .split('\0')
    .slice(0, -1)
    .map((word) => Buffer.from(word, 'latin1'));

/** Gives the value, if the entry is NAME=VALUE. */
export function valueIn(entry: Buffer, name: string): Buffer | undefined {
  return entry.toString('latin1', 0, name.length + 1) === `${name}=` ? entry.subarray(name.length + 1) : undefined;
}

/** The environment to pass on. Node has replaced every byte that is not UTF-8, and hides a name that has one. */
export function environment(): Buffer[] {
  if (noted) return noted.environment;
  const atStart = wordsOf(readOwn('environ'));
  const unchanged = new Map(atStart.map((entry) => [entry.toString(), entry]));
  const visible = Object.entries(process.env).flatMap(([name, value]) =>
    value === undefined ? [] : (unchanged.get(`${name}=${value}`) ?? Buffer.from(`${name}=${value}`)),
  );
  return [...visible, ...atStart.filter((entry) => !isUtf8(entry.subarray(0, entry.indexOf('='))))];
}

export const variableOf = (name: string) => environment().flatMap((entry) => valueIn(entry, name) ?? [])[0];

/** The bytes that the words were decoded from, if they end this process's own command line. */
export function bytesOfCommand(command: string[]): Buffer[] {
  const given = wordsOf(readOwn('cmdline')).slice(-command.length);
  const areThese = command.every((word, index) => given[index]?.toString() === word);
  return areThese ? given : command.map((word) => Buffer.from(word));
}

// flags:	02100001
const flagsOf = (descriptor: number) =>
  parseInt(/^flags:\s+(\d+)$/m.exec(readOwn(`fdinfo/${descriptor}`))?.[1] ?? '0', 8);

/** Each open descriptor, lowest first, with what it is, such as `pipe:[16696]`. */
function descriptorsOf(pid: number | 'self'): { number: number; target: string }[] {
  return listProc(pid, 'fd')
    .map((name) => ({ number: Number(name), target: procLink(pid, `fd/${name}`) ?? '' }))
    .filter(({ target }) => target !== '')
    .sort((a, b) => a.number - b.number);
}

/**
 * Node marks the low descriptors close-on-exec, whoever opened them. Its own are those of its event loops: they start
 * with an epoll, and have no file but pipes with both ends here. A job server has both too, but so does the parent.
 */
function descriptorsFromBeforeNode(): number[] {
  const open = descriptorsOf('self');
  const ofParent = new Set(descriptorsOf(process.ppid).map(({ target }) => target));
  const firstOwn = open.find(({ target }) => target === 'anon_inode:[eventpoll]')?.number ?? 0;
  const hasBothEnds = (pipe: string) =>
    new Set(open.filter(({ target }) => target === pipe).map(({ number }) => flagsOf(number) & fileConstants.O_WRONLY))
      .size === 2;
  const isOfLoop = (target: string) =>
    /^anon_inode:\[(eventpoll|eventfd|io_uring)\]$/.test(target) ||
    (target.startsWith('pipe:') && !ofParent.has(target) && hasBothEnds(target));
  const inherited = open.filter(
    ({ number, target }) => number < firstOwn || !(flagsOf(number) & O_CLOEXEC) || !isOfLoop(target),
  );
  return [...new Set([0, 1, 2, ...inherited.map(({ number }) => number)])];
}

const bitOf = (signal: number) => 1n << BigInt(signal - 1);

// SigIgn:	0000000000001001
const signalsIn = (status: string, field: 'SigIgn' | 'SigBlk') =>
  BigInt(`0x${new RegExp(`^${field}:\\s+(\\w+)$`, 'm').exec(status)?.[1] ?? 0}`);

function signalsFrom(status: string): Inheritance['signals'] {
  // dash catches SIGCHLD before it reads a line. A parent that ignores it has passed that on, unless it took care not to.
  const childSignal = signalsIn(readProc(process.ppid, 'status') ?? '', 'SigIgn') & bitOf(constants.signals.SIGCHLD);
  return { ignored: signalsIn(status, 'SigIgn') | childSignal, blocked: signalsIn(status, 'SigBlk') };
}

/** Removes it from the environment, which the compiler and other helpers get. */
function takeNote(name: string): string | undefined {
  const value = process.env[NOTE_PREFIX + name];
  Reflect.deleteProperty(process.env, NOTE_PREFIX + name);
  return value;
}

function environmentAtStart(): Buffer[] {
  const parts = [];
  for (let part; (part = takeNote(`ENVIRONMENT_${parts.length}`));) parts.push(part);
  const text = parts.length > 0 ? Buffer.from(parts.join(''), 'base64').toString('latin1') : readOwn('environ');
  const isOurs = (entry: string) => entry.startsWith(SHEBANG_VARIABLE) || entry.startsWith(NOTE_PREFIX);
  return (text === '' ? environment() : wordsOf(text)).filter((entry) => !isOurs(entry.toString()));
}

/** Node cannot ignore a signal, so a listener drops it. It leaves the real-time ones ignored. */
function outlive(signals: bigint): void {
  outlived = Object.entries(constants.signals)
    .filter(([name, number]) => signals & bitOf(number) && !UNCATCHABLE.test(name) && !HARMLESS.test(name))
    .map(([name]) => name as NodeJS.Signals);
  for (const signal of outlived) process.on(signal, () => undefined);
  // Node's orderly end would take the listeners away some milliseconds too soon.
  if (outlived.length > 0) process.on('beforeExit', () => process.exit());
}

/** Call it before anything opens a file or uses a standard stream. From then on, an ignored signal does no harm. */
export function noteInheritance(): void {
  const [status, openFiles, links] = ['SIGNALS', 'OPEN_FILES', 'DESCRIPTORS'].map(takeNote);
  // An empty list is an answer too: every descriptor was closed.
  const descriptors =
    links === undefined ? descriptorsFromBeforeNode() : (links.match(/\d+(?= |$)/g) ?? []).map(Number);
  const signals = status ? signalsFrom(status) : undefined;
  if (signals) outlive(signals.ignored | signals.blocked);
  noted = {
    environment: environmentAtStart(),
    descriptors,
    nonblocking: [0, 1, 2].filter((descriptor) => flagsOf(descriptor) & fileConstants.O_NONBLOCK),
    signals,
    openFiles: openFiles ? Number(openFiles) : undefined,
  };
}

/**
 * True while `run` lives through a signal that its process group may get. Node gives a child the default actions, so a
 * helper, such as the compiler, must then be started `detached`.
 */
export function shieldsHelpers(): boolean {
  return noted !== undefined && (outlived.length > 0 || process.listenerCount('SIGTSTP') > 0);
}
