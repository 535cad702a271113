// What the commands that look at a running process share.
import { Args, Flags } from '@oclif/core';
import { UserError } from '../base/user-error.js';
import type { SeriesOptions } from '../operations/shared/scan-series.js';
import { parseDurationMs } from './flags.js';

export const pidArgument = {
  pid: Args.string({ description: 'The id of the process.', required: true, ignoreStdin: true }),
};

export function parsePid(text: string): number {
  if (!/^\d+$/.test(text)) throw new UserError(`"${text}" is not a process id. \`pidof NAME\` prints one.`);
  return Number(text);
}

export const seriesFlags = {
  every: Flags.string({
    summary: 'Scan again at this interval (in ms, s, m or h), and show what grew.',
    helpValue: 'TIME',
  }),
  count: Flags.integer({
    summary: 'With --every, stop after N scans.',
    helpValue: 'N',
    min: 1,
    dependsOn: ['every'],
  }),
};

/** Null without `--every`. With it, Ctrl-C from now on ends the series, which is then summed up. */
export function seriesOptions({ every, count }: { every?: string; count?: number }): SeriesOptions | null {
  if (every === undefined) return null;
  const everyMs = parseDurationMs(every, '--every');
  const stopping = new AbortController();
  const stop = () => {
    stopping.abort();
  };
  process.once('SIGINT', stop).once('SIGTERM', stop);
  // The reader has left, as `head` does.
  process.stdout.on('error', stop);
  return { everyMs, count, signal: stopping.signal };
}

/** Passes on every step, and then calls `finish`: also after a scan that failed, unless it was the first. */
export async function followSeries<Step>(
  steps: AsyncIterable<Step>,
  take: (step: Step) => Promise<void> | void,
  finish: () => Promise<void> | void,
): Promise<void> {
  let hasSteps = false;
  try {
    for await (const step of steps) {
      hasSteps = true;
      await take(step);
    }
  } catch (error) {
    if (hasSteps) await finish();
    throw error;
  }
  await finish();
}
