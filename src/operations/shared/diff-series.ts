// Decides which captures a diff compares, since one file can hold many.
import path from 'node:path';
import {
  decidingScans,
  isFailedScan,
  isIncompleteDump,
  isOneRecording,
  isStillAllocated,
  uncheckedForLeaks,
} from '../../analysis/verdict.js';
import { groupBy } from '../../base/collections.js';
import { statusOf } from '../../base/disk.js';
import { shortList } from '../../base/lists.js';
import { UserError } from '../../base/user-error.js';
import { dumpStemOf, inOrderTaken, listFolder } from '../../input/files.js';
import { detailsOf, profileOf, type CaptureListing } from '../../model/capture.js';
import { hasLoss } from '../../model/loss.js';
import type { ProcessReport } from '../../model/process.js';
import { RECORD_SERIES } from '../../reports/wording/profiles.js';
import { captureTitle, KIND_NAMES, kindNameOf, processName, stateOf } from '../../reports/wording/verdict.js';
import type { CaptureReference } from './with-store.js';

/** The captures that one argument names. */
export interface NamedCaptures {
  name: string;
  captures: CaptureListing[];
}

const CHOICES_LISTED = 20;

const titleOf = (capture: CaptureListing) => captureTitle({ ...capture, errors: [] });
const heapOf = (capture: CaptureListing) => `${kindNameOf(capture)} of what is ${stateOf(capture)}`;
const programOf = (one: CaptureListing) => `${profileOf(one) ? heapOf(one) : one.kind} ${one.program ?? ''}`;
const ownerOf = (capture: CaptureListing) => `${programOf(capture)} ${capture.pid ?? ''}`;
const isOneProcess = (captures: CaptureListing[]) => new Set(captures.map(ownerOf)).size === 1;

/** Keeps the captures that fit, if there are enough of them. */
function preferring(captures: CaptureListing[], fits: (capture: CaptureListing) => boolean, least = 1) {
  const fitting = captures.filter(fits);
  return fitting.length >= least ? fitting : captures;
}

/** A heap that reports no frees always grows. */
const hasLiveSet = (capture: CaptureListing) => profileOf(capture)?.measure !== 'allocated';

/** An incomplete dump holds at least what it lists, so it can still prove growth. */
const isLastAndLargest = (dump: CaptureListing, series: CaptureListing[]) =>
  dump === series.at(-1) && series.every((other) => other === dump || other.bytes < dump.bytes);

/** Of a file that is named alone, the dumps of the process and heap that grew most. */
function dumpsToCompare({ name }: NamedCaptures, captures: CaptureListing[], tell?: (text: string) => void) {
  const dumps = captures.filter(({ kind }) => kind === 'heapdump');
  const all = [...groupBy(dumps, ownerOf).values()]
    .filter(({ length }) => length > 1)
    .map((series) => preferring(series, (dump) => !isIncompleteDump(dump) || isLastAndLargest(dump, series), 2));
  const growthOf = (series: CaptureListing[]) => series.at(-1)!.bytes - series[0]!.bytes;
  const [chosen, ...others] = all.sort(
    (a, b) => Number(hasLiveSet(b[0]!)) - Number(hasLiveSet(a[0]!)) || growthOf(b) - growthOf(a),
  );
  for (const [first, ...later] of others.slice(0, CHOICES_LISTED)) {
    const owner = processName(first!);
    tell?.(
      `${name} also has a series for the ${kindNameOf(first!)}${owner && ` of ${owner}`}: \`mdtool diff ${first!.id} ${later.at(-1)!.id}\`.`,
    );
  }
  if (!chosen && captures.every(profileOf)) {
    throw new UserError(
      `${name} holds only one dump${captures.length > 1 ? ' of each process and heap' : ''}, so there is nothing to compare. \`mdtool report\` shows what is in it. To see growth, ${RECORD_SERIES}.`,
    );
  }
  return chosen ?? captures;
}

/** A process's scans tell its leaks better than its log does. */
function withoutScannedLogs(captures: CaptureListing[]): CaptureListing[] {
  const deciding = decidingScans(captures);
  return captures.filter(
    (one) => !(one.kind === 'log' && deciding.has(one) && (one.blocks === 0 || isStillAllocated(one))),
  );
}

/** Of several programs, the only one that is in every file and has blocks in some. */
function ofCommonProgram(lists: CaptureListing[][]): CaptureListing[][] {
  const withBlocks = new Set(lists.flat().flatMap((capture) => (capture.blocks > 0 ? [programOf(capture)] : [])));
  const common = [...withBlocks].filter((one) => lists.every((list) => list.map(programOf).includes(one)));
  return common.length === 1 ? lists.map((list) => list.filter((one) => programOf(one) === common[0])) : lists;
}

function ambiguous({ name, captures }: NamedCaptures): UserError {
  const choices = captures.slice(0, CHOICES_LISTED).map((capture) => `\n  ${titleOf(capture)}`);
  return new UserError(
    `${name} holds captures of several processes or kinds. Name those to compare by id, as in \`mdtool diff ID ID\`; \`mdtool captures\` lists all.${choices.join('')}`,
  );
}

function requireComparable(series: CaptureListing[]): void {
  const failed = series.find(isFailedScan);
  if (failed) throw new UserError(`${titleOf(failed)}, failed, so it has nothing to compare. Name the others by id.`);
  const snapshot = series.find(({ kind }) => kind === 'heap');
  const stacked = series.find(({ kind }) => kind !== 'heap');
  if (snapshot && stacked) {
    throw new UserError(
      `Capture ${snapshot.id} (${snapshot.source}) is a heap snapshot, which lists blocks by what holds them, and capture ${stacked.id} (${stacked.source}) is not. Compare a snapshot with a snapshot.`,
    );
  }
  const scan = series.find(({ kind }) => kind === 'unreachable');
  const other = series.find(({ kind }) => kind !== 'unreachable');
  if (scan && other) {
    throw new UserError(
      `Capture ${scan.id} (${scan.source}) is a scan, which counts only unreachable blocks, and capture ${other.id} (${other.source}) is not: the ${KIND_NAMES[other.kind]} counts all that are allocated. Compare a scan with a scan.`,
    );
  }
}

const RUN_LOG = /^log(?:\.\d+)?\.txt$/;

const listed = (names: string[]) => shortList(names, CHOICES_LISTED);

/** The files of the one folder that is named, by itself or as `kept/*`, which takes in the log of `run`. Else none. */
async function filesOfFolder(names: string[]): Promise<string[]> {
  const [first = ''] = names;
  if (names.length > 1) {
    const isOneFolder = names.every((name) => path.dirname(name) === path.dirname(first));
    return isOneFolder && names.some((name) => RUN_LOG.test(path.basename(name))) ? names : [];
  }
  // It may be an id. Else ingesting it will say what is wrong.
  const files = statusOf(first)?.isDirectory() ? await listFolder(first, () => undefined).catch(() => []) : [];
  return files.map(({ name }) => name);
}

/** The heap dumps of the one process that has several among these files. */
function dumpSeriesAmong(files: string[]): string[] | undefined {
  const series = [...groupBy(files, dumpStemOf)].filter(([stem, dumps]) => stem !== null && dumps.length > 1);
  if (series.length < 2) return series[0]?.[1];
  const choices = listed(series.map(([stem]) => `${stem}.*`));
  throw new UserError(`Several processes have a series of dumps here. Name the files of one: ${choices}`);
}

/** What to read, oldest first. A folder of `run` stands for its heap dumps, whose names do not sort by age. */
export async function referencesInOrder(
  references: CaptureReference[],
  tell?: (text: string) => void,
): Promise<CaptureReference[]> {
  const files = await filesOfFolder(references.map(String));
  const dumps = dumpSeriesAmong(files);
  const chosen = dumps ?? references;
  const ordered = inOrderTaken(chosen, String);
  const others = dumps ? files.filter((file) => !dumps.includes(file)) : [];
  if (ordered.some((reference, index) => reference !== chosen[index]))
    tell?.(`The dumps are compared in the order in which they were taken: ${listed(ordered.map(String))}.`);
  if (others.length > 0) tell?.(`These files are not compared: ${listed(others)}.`);
  return ordered;
}

/** The captures to compare, in order. A file with several of one process gives them all. */
export function seriesOf(named: NamedCaptures[], tell?: (text: string) => void): CaptureListing[] {
  const empty = named.find(({ captures }) => captures.length === 0);
  if (empty) throw new UserError(`${empty.name} holds no capture, so there is nothing to compare.`);
  let lists = named.map(({ captures }) => inOrderTaken(withoutScannedLogs(captures), ({ source }) => source));
  if (named.length === 1) lists = [dumpsToCompare(named[0]!, lists[0]!, tell)];
  if (!lists.every(isOneProcess)) lists = ofCommonProgram(lists.map((list) => preferring(list, hasLiveSet)));
  const mixed = named.find((_, index) => !isOneProcess(lists[index]!));
  if (mixed) throw ambiguous(mixed);
  const series = lists.flat();
  if (series.length < 2)
    throw new UserError('There is only one capture to compare. Name two or more: `mdtool diff BEFORE AFTER`.');
  requireComparable(series);
  for (const [index, { name, captures }] of named.entries()) {
    const unused = captures.filter((capture) => !lists[index]!.includes(capture)).map(({ id }) => id);
    if (unused.length > 0) tell?.(`Of the captures in ${name}, these are not compared: ${listed(unused.map(String))}.`);
  }
  return series;
}

/** Sentences on why these captures may not be alike enough. `named` are all that their files hold. */
export function doubtsAbout(series: CaptureListing[], named: CaptureListing[], processes: ProcessReport[]): string[] {
  const last = series.at(-1)!;
  const later = named.findLast((one) => ownerOf(one) === ownerOf(last) && isIncompleteDump(one));
  const lacksEnd =
    hasLoss(last, 'later-dumps') || (later !== undefined && later.id > last.id && !series.includes(later));
  const distinct = (values: (string | null | undefined)[]) => [...new Set(values.filter(Boolean))];
  const kinds = distinct(series.map((one) => (profileOf(one) ? heapOf(one) : KIND_NAMES[one.kind])));
  const profiles = series.filter(profileOf);
  const startsMidway = profiles.some((one) => !profileOf(one)!.fromStartup);
  const programs = distinct(series.map(({ program }) => program));
  const repeated = series.find(({ id }, index) => series.findIndex((other) => other.id === id) < index);
  const partial = series.find((capture) => capture.partial);
  const sizings = distinct(series.map((one) => detailsOf(one, 'unreachable', 'heap')?.usableSizesOf ?? 'requested'));
  const [unchecked] = uncheckedForLeaks(series, processes);
  return [
    unchecked &&
      `Nothing shows that the process of capture ${unchecked.id} was checked for leaks, so its zero proves nothing.`,
    repeated && `Capture ${repeated.id} is compared with itself: it was named twice, or two files have one content.`,
    kinds.length > 1 && `The kinds differ (${kinds.join(', ')}), so they may not cover the same blocks.`,
    programs.length > 1 && `The programs differ: ${programs.join(', ')}.`,
    startsMidway &&
      !repeated &&
      !isOneRecording(profiles) &&
      'The dumps are not those of one recording in its order. Each counts only what was allocated since its own recording began.',
    sizings.length > 1 && 'The scans measure blocks differently (requested or usable sizes), which shows as change.',
    lacksEnd && `The profile is cut off or damaged after capture ${last.id}, so later growth is not shown.`,
    partial && `Capture ${partial.id} is partial, so a stack that it lacks may be only missing from its list.`,
  ].filter((doubt) => typeof doubt === 'string');
}
