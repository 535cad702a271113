import { alignCaptures, evenlyNamed } from '../analysis/diff/align.js';
import { changesOver } from '../analysis/diff/changes.js';
import { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { Verdict } from '../analysis/verdict.js';
import { sourceFiles } from '../input/source-files.js';
import type { Diff } from '../model/diff.js';
import { diffFormats, type DiffFormat, type DiffFormatName } from '../reports/index.js';
import type { Store } from '../store/store.js';
import { demangleCapture } from '../symbols/demangle.js';
import type { SourceOptions } from './report.js';
import { doubtsAbout, referencesInOrder, seriesOf, type NamedCaptures } from './shared/diff-series.js';
import { withoutMapsFiles } from './shared/maps-files.js';
import { withLocalNames } from './shared/name-captures.js';
import { outputFile, type Output, type OutputOptions } from './shared/output.js';
import { selectCaptures } from './shared/select.js';
import { requireChoice, withStore, type CaptureReference } from './shared/with-store.js';

export interface DiffOptions extends SourceOptions {
  /** How many stacks to list of each sort: grown every time, grown otherwise, and shrunk. */
  top?: number;
}

export interface WriteDiffOptions extends DiffOptions, OutputOptions {
  /** Text by default. */
  format?: DiffFormatName;
}

async function compare(store: Store, references: CaptureReference[], options: DiffOptions): Promise<Diff> {
  const sourceLines = sourceFiles(options.source);
  const named: NamedCaptures[] = [];
  const compared = await withoutMapsFiles(store, references, options);
  for (const reference of await referencesInOrder(compared, options.onMessage)) {
    const { ids } = await selectCaptures(store, [reference], options, references);
    named.push({ name: String(reference), captures: ids.map((id) => store.describeCapture(id)) });
  }
  const series = seriesOf(named, options.onMessage);
  const stored = series.map(({ id }) => store.loadCapture(id));
  const aligned = alignCaptures(evenlyNamed(stored, await withLocalNames(stored, options)));
  const folded = aligned.captures.map((capture) => new FoldedCapture(demangleCapture(capture), sourceLines));
  const changes = changesOver(folded, options.top);
  const all = named.flatMap(({ captures }) => captures);
  const known = store.listProcesses(series.map(({ processId }) => processId));
  const { processes } = new Verdict(
    all.filter(({ processId }) => known.some(({ id }) => id === processId)),
    { processes: known },
  );
  // A warning that names the cause makes the one on its symptom needless.
  const warnings = [
    ...doubtsAbout(series, all, processes),
    ...(aligned.warnings.length > 0 ? aligned : changes).warnings,
  ];
  return { schemaVersion: 1, processes, captures: series, ...changes, warnings };
}

/** The document of `diff --json`: what grew and what shrank from the first capture to the last. */
export function diff(references: CaptureReference[], options: DiffOptions = {}): Promise<Diff> {
  return withStore(options, (store) => compare(store, references, options));
}

/** Reads what a diff in one of the formats needs. */
export async function diffOutput(references: CaptureReference[], options: WriteDiffOptions): Promise<Output> {
  requireChoice('format', options.format, Object.keys(diffFormats));
  const format: DiffFormat = diffFormats[options.format ?? 'text'];
  return withStore(options, async (store) => {
    const result = await compare(store, references, { ...options, top: options.top ?? format.defaultTop });
    return {
      file: outputFile(options.output ?? format.defaultFile, [store.path, ...references]),
      render: (color) => format.render(result, color),
    };
  });
}
