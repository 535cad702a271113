import { isAppHeap } from '../analysis/stacks/fold.js';
import { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { leakRows } from '../analysis/stacks/leak-rows.js';
import { sourceFiles } from '../input/source-files.js';
import { GROUPINGS, type Grouping, type LeakFilter, type Leaks } from '../model/leaks.js';
import { jsonRows } from '../reports/exports/json.js';
import { leaksText } from '../reports/text/leaks.js';
import type { Store } from '../store/store.js';
import type { SourceOptions } from './report.js';
import { withLocalNames } from './shared/name-captures.js';
import { writeOutput, type OutputOptions } from './shared/output.js';
import { selectCaptures } from './shared/select.js';
import { requireChoice, withStore, type CaptureReference } from './shared/with-store.js';

export interface LeaksOptions extends SourceOptions, LeakFilter {
  /** By stack, unless this says otherwise. */
  by?: Grouping;
  /** How many rows of each capture to list. One more then sums up the others. */
  top?: number;
}

const TOP_STACKS = 10;
const TOP_TABLE_ROWS = 20;

async function group(store: Store, references: CaptureReference[], options: LeaksOptions): Promise<Leaks> {
  const { by = 'stack', top } = options;
  requireChoice('by', by, GROUPINGS);
  const sourceLines = sourceFiles(options.source);
  const stored = (await selectCaptures(store, references, options)).map((id) => store.loadCapture(id));
  const captures = (await withLocalNames(stored, options)).map((named) => {
    const capture = new FoldedCapture(named, sourceLines);
    const listing = store.describeCapture(capture.head.id);
    const notes = [...listing.notes];
    if (options.zygote && !isAppHeap(capture.groups))
      notes.push("Only an app's heap dump tells the zygote's blocks apart. Here, none count as inherited.");
    if (options.function?.length && capture.hasUnnamedFrames())
      notes.push('Some frames have no name, and `--function` cannot match those.');
    return { ...listing, notes, rows: leakRows(capture, by, options, top) };
  });
  return { schemaVersion: 1, by, captures };
}

/** The document of `leaks --json`. With no references, it covers all captures, each on its own. */
export function leaks(references: CaptureReference[] = [], options: LeaksOptions = {}): Promise<Leaks> {
  return withStore(options, (store) => group(store, references, options));
}

/** Writes the text, which lists only the largest rows unless `top` says otherwise, or the JSON. */
export function writeLeaks(
  references: CaptureReference[],
  options: LeaksOptions & OutputOptions & { json?: boolean },
): Promise<string | null> {
  return writeOutput(references, options, async (store, color) => {
    if (options.json) return jsonRows(await group(store, references, options));
    const top = options.top ?? ((options.by ?? 'stack') === 'stack' ? TOP_STACKS : TOP_TABLE_ROWS);
    return leaksText(await group(store, references, { ...options, top }), color);
  });
}
