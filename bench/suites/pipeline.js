// Reading and storing, against the scripts that people write when they have no tool.
import assert from 'node:assert/strict';
import { db, generated, removeDb } from '../inputs.js';
import { mdtool, race, workload } from '../measure.js';
import { figure, heading, timings } from '../scoreboard.js';

/** mdtool into an empty database, with a check of the figures that `pick` takes from its JSON. */
function storing(words, pick, expected) {
  return {
    command: mdtool(...words, '--json', '--db', db),
    before: removeDb,
    check: ({ stdout }) => assert.deepEqual(pick(JSON.parse(stdout)), expected),
  };
}

/** mdtool on what the contender before it has stored. */
const stored = (words, isRight) => ({
  command: mdtool(...words, '--json', '--db', db),
  check: ({ stdout }) => assert.ok(isRight(JSON.parse(stdout))),
});

const totalsOf = ({ files }) => files[0].captures.map(({ bytes, blocks, partial }) => ({ bytes, blocks, partial }));

export function trace() {
  const { file, ...expected } = generated('trace', 8_000_000);
  heading('replay of 8,000,000 events, storing included');
  const pick = ({ events, liveBlocks, liveBytes, peakBytes }) => ({ events, liveBlocks, liveBytes, peakBytes });
  const results = race({
    'replay.awk': {
      command: ['mawk', '-f', workload('replay.awk'), file],
      check: ({ stdout }) => assert.deepEqual(JSON.parse(stdout), expected),
    },
    mdtool: storing(['replay', file], pick, expected),
    'report, stored': stored(['report'], ({ captures }) => captures[0].bytes === expected.liveBytes),
    'replay --at peak, stored': stored(['replay', '--at', 'peak'], ({ liveBytes }) => liveBytes === expected.peakBytes),
  });
  timings(results);
  figure('times the speed of replay.awk', results['replay.awk'].seconds / results.mdtool.seconds, { atLeast: 3 });
  figure('peak MB', results.mdtool.megabytes, { atMost: 300 });
  for (const name of ['report, stored', 'replay --at peak, stored'])
    figure(`${name} / ingest`, results[name].seconds / results.mdtool.seconds, { atMost: 0.25 });
}

export function dump() {
  const { file, liveBytes, liveBlocks } = generated('heapdump', 200_000);
  heading('ingest of a 200,000-record heap dump');
  const results = race({
    'fold.awk': {
      command: ['mawk', '-f', workload('fold.awk'), file],
      check: ({ stdout }) => assert.equal(JSON.parse(stdout).liveBytes, liveBytes),
    },
    mdtool: storing(['ingest', file], totalsOf, [{ bytes: liveBytes, blocks: liveBlocks, partial: false }]),
  });
  timings(results);
  figure('times the speed of fold.awk', results['fold.awk'].seconds / results.mdtool.seconds, { atLeast: 1.5 });
  figure('peak MB', results.mdtool.megabytes, { atMost: 300 });
}

export function log() {
  const { file, leaks, leakedBytes } = generated('logcat', 4_000_000);
  heading('ingest of a 4,000,000-line log');
  const results = race({
    'split2 line count': { command: [process.execPath, workload('count-lines.js'), file] },
    'grep -c': { command: ['grep', '-c', 'malloc_debug', file] },
    mdtool: storing(['ingest', file], totalsOf, [{ bytes: leakedBytes, blocks: leaks, partial: false }]),
  });
  timings(results);
  figure('times the time of split2', results.mdtool.seconds / results['split2 line count'].seconds, { atMost: 1 });
  figure('times the time of grep -c', results.mdtool.seconds / results['grep -c'].seconds);
  figure('peak MB', results.mdtool.megabytes, { atMost: 200 });
}

export function profile() {
  heading('ingest of a heap profile of 200,000 samples, and of ten times that');
  const ingesting = (samples) => {
    const { file, liveBytes, liveBlocks } = generated('profile', samples);
    return storing(['ingest', file], totalsOf, [{ bytes: liveBytes, blocks: liveBlocks, partial: false }]);
  };
  const results = race({ once: ingesting(200_000), tenfold: ingesting(2_000_000) });
  timings(results);
  figure('times the time', results.tenfold.seconds / results.once.seconds, { atMost: 10 });
  figure('times the memory', results.tenfold.megabytes / results.once.megabytes);
}

const SCALES = [
  ['trace', 5_000_000],
  ['heapdump', 200_000],
  ['logcat', 4_000_000],
];

/** It writes 8 GB of input, so it runs only when named. */
export function tenfold() {
  for (const [kind, count] of SCALES) {
    heading(`ingest of a ${kind} of ${count.toLocaleString('en')}, and of ten times that`);
    const ingesting = (size) => {
      const { file, liveBytes, liveBlocks, leakedBytes, leaks } = generated(kind, size);
      const totals = { bytes: liveBytes ?? leakedBytes, blocks: liveBlocks ?? leaks, partial: false };
      return { ...storing(['ingest', file], totalsOf, [totals]), rounds: 1 };
    };
    const results = race({ once: ingesting(count), tenfold: ingesting(10 * count) });
    timings(results);
    figure('times the time', results.tenfold.seconds / results.once.seconds, { atMost: 13 });
    figure('times the memory', results.tenfold.megabytes / results.once.megabytes);
  }
}
tenfold.onlyByName = true;
