import { isAppHeap } from '../analysis/stacks/fold.js';
import { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { leakRows } from '../analysis/stacks/leak-rows.js';
import { Verdict } from '../analysis/verdict.js';
import { sourceFiles } from '../input/source-files.js';
import { GROUPINGS, type Grouping, type LeakFilter, type Leaks } from '../model/leaks.js';
import type { Store } from '../store/store.js';
import { demangleCapture } from '../symbols/demangle.js';
import type { SourceOptions } from './report.js';
import { withLocalNames } from './shared/name-captures.js';
import { selectCaptures } from './shared/select.js';
import { requireChoice, withStore, type CaptureReference } from './shared/with-store.js';

export interface LeaksOptions extends SourceOptions, LeakFilter {
  /** By stack, unless this says otherwise. */
  by?: Grouping;
  /** How many rows of each capture to list. One more then sums up the others. */
  top?: number;
}

async function group(store: Store, references: CaptureReference[], options: LeaksOptions): Promise<Leaks> {
  const { by = 'stack', top } = options;
  requireChoice('by', by, GROUPINGS);
  const sourceLines = sourceFiles(options.source);
  const selection = await selectCaptures(store, references, options);
  const stored = selection.ids.map((id) => store.loadCapture(id));
  const captures = (await withLocalNames(stored, options)).map((named) => {
    const capture = new FoldedCapture(demangleCapture(named), sourceLines);
    const listing = store.describeCapture(capture.head.id);
    const notes = [...listing.notes];
    if (options.zygote && !isAppHeap(capture.groups))
      notes.push("Only an app's heap dump tells the zygote's blocks apart. Here, none count as inherited.");
    if (options.function?.length && capture.hasUnnamedFrames())
      notes.push('Some frames have no name, and `--function` cannot match those.');
    return { ...listing, notes, rows: leakRows(capture, by, options, top) };
  });
  const { processes, losses } = new Verdict(captures, selection);
  return { schemaVersion: 1, by, processes, captures, losses };
}

/** The document of `leaks --json`. With no references, it covers all captures, each on its own. */
export function leaks(references: CaptureReference[] = [], options: LeaksOptions = {}): Promise<Leaks> {
  return withStore(options, (store) => group(store, references, options));
}
