// What `run --every` says. While the program runs that is a line at a time, since it shares the terminal.
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printable } from '../../base/printable.js';
import { snapshotOf } from '../../model/capture.js';
import type { RunningProcess, RunSeries } from '../../model/documents.js';
import { lastStepOf, residentTrendOf } from '../../model/heap.js';
import type { RenderOptions } from '../format.js';
import { palette } from '../terminal.js';
import { formatBytes, formatCount, plural, signed } from '../units.js';
import { changeText, holderName, PART_NAMES } from '../wording/heap.js';
import { heapSeriesText } from './heap-growth.js';
import { snapshotLines } from './heap.js';

const NAMES_IN_A_LINE = 3;
/** What has less of a step's largest growth is left out of its line. */
const LEAST_SHARE = 0.05;
/** A build has a new largest process at every look. */
const SERIES_SHOWN = 3;

export interface WatchedSeries {
  growth: RunSeries;
  last: FoldedCapture;
}

const nameOf = ({ program, pid }: RunningProcess) => `${program} (pid ${pid})`;

export const watchingLine = (process: RunningProcess, among: number) =>
  `mdtool: Watching ${nameOf(process)}, of ${formatCount(among)} processes. \`--program NAME\` chooses another.`;

export const failedSnapshotLine = (process: RunningProcess, cause: string) =>
  `mdtool: A heap snapshot of ${nameOf(process)} failed, and the run goes on: ${cause}`;

export const unstoredSnapshotLine = (cause: string) =>
  `mdtool: A heap snapshot could not be stored, and the run goes on: ${cause}`;

function whatGrew({ growth, memoryGrowth }: RunSeries): string {
  // The holders stand for the live blocks.
  const parts = memoryGrowth.filter(({ part }) => part !== 'resident' && part !== 'held');
  const grown = [
    ...growth.map((trend) => ({ trend, name: holderName(trend) })),
    ...parts.map((trend) => ({ trend, name: `[${PART_NAMES[trend.part]}]` })),
  ]
    .map(({ trend, name }) => ({ name, bytes: lastStepOf(trend), mark: trend.everyTime ? ' (every time)' : '' }))
    .filter(({ bytes }) => bytes > 0)
    .sort((a, b) => b.bytes - a.bytes);
  const shown = grown.slice(0, NAMES_IN_A_LINE).filter(({ bytes }) => bytes >= LEAST_SHARE * grown[0]!.bytes);
  const list = shown.map(({ name, bytes, mark }) => `${name} ${signed(bytes, formatBytes)}${mark}`);
  return list.length > 0 ? `Grew: ${list.join(', ')}.` : 'Nothing grew.';
}

/** `mdtool: Snapshot 2 of server (pid 7): 90.0 MiB resident, +8.00 MiB. Grew: cache +7.50 MiB.` */
export function snapshotLine(series: RunSeries, { head }: FoldedCapture): string {
  const { residentBytes, liveBytes } = snapshotOf(head).memory;
  const lead = `mdtool: Snapshot ${series.snapshots.length} of ${nameOf(series)}: ${formatBytes(residentBytes)} resident`;
  const resident = residentTrendOf(series);
  if (!resident) return printable(`${lead}, with ${formatBytes(liveBytes)} in live blocks.`);
  return printable(`${lead}, ${changeText(lastStepOf(resident))}. ${whatGrew(series)}`);
}

interface Attempts {
  /** The first interval has passed. */
  hasLooked: boolean;
  /** The cause of the last failure. */
  failure: string | null;
  wasTold: boolean;
}

export function noSnapshotSentence(program: string, { hasLooked, failure, wasTold }: Attempts): string {
  if (!hasLooked)
    return `${program} ended before the first heap snapshot was due, so there is none. Give --every a shorter time.`;
  if (failure === null)
    return 'No heap snapshot was taken: each time, no process to watch was running, or it was ending.';
  return wasTold ? 'No heap snapshot could be taken, as told above.' : `No heap snapshot could be taken: ${failure}`;
}

/** Those that show growth, the most first. If there is none, the one snapshot that came last. */
function mostTelling(all: WatchedSeries[]): WatchedSeries[] {
  const trendOf = ({ growth }: WatchedSeries) => residentTrendOf(growth);
  const long = all.filter(trendOf).sort((a, b) => trendOf(b)!.bytes - trendOf(a)!.bytes);
  return long.length > 0 ? long.slice(0, SERIES_SHOWN) : all.slice(-1);
}

/** The summary at the end. */
export function* runSeriesText(all: WatchedSeries[], options: RenderOptions): Iterable<string> {
  const shown = mostTelling(all);
  const paint = palette(options.color === true);
  for (const [index, { growth: series, last }] of shown.entries()) {
    const { length } = series.snapshots;
    yield `\n${paint.bold(printable(`The heap of ${nameOf(series)} while it ran: ${plural(length, 'snapshot')}`))}\n`;
    if (length > 1) yield heapSeriesText(last, series, { ...options, advisesContents: index === 0 });
    else for (const line of ['', ...snapshotLines(last, paint, options.top)]) yield `${line}\n`;
  }
  if (all.length > shown.length)
    yield `\nmdtool: Not shown: the snapshots of ${plural(all.length - shown.length, 'more program')}. \`mdtool captures\` lists them.\n`;
}
