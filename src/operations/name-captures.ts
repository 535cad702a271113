import { findProgram } from '../host/find-program.js';
import type { CaptureId, CaptureListing } from '../model/capture.js';
import type { Site } from '../model/stack.js';
import { UserError } from '../model/user-error.js';
import { frameWriter } from '../store/site-frames.js';
import type { Store } from '../store/store.js';
import { SiteNamer } from '../symbols/site-namer.js';
import type { OperationOptions } from './options.js';

/** Stores what the symbols tell of some captures, and passes each one's sites on. */
export async function nameCaptures(
  store: Store,
  ids: CaptureId[],
  { symbols = [], onMessage }: OperationOptions,
  onNamed?: (capture: CaptureListing, sites: Site[]) => void,
): Promise<{ warnings: string[]; failed: boolean }> {
  const namer = new SiteNamer(findProgram);
  try {
    for (const path of symbols) await namer.addPath(path);
    for (const id of ids) {
      const capture = store.describeCapture(id);
      const sites = store.loadSites(id);
      const write = frameWriter(store, id, sites);
      await store.transaction(async () => {
        for await (const changed of namer.name(sites, capture.details)) write(changed);
      });
      onNamed?.(capture, sites);
    }
    return { warnings: [...namer.warnings], failed: namer.hasFailed };
  } finally {
    await namer.close();
    for (const warning of namer.warnings) onMessage?.(warning);
  }
}

/** For captures just made on this machine. Their findings stand without lines, so nothing here stops or warns. */
export async function nameQuietly(store: Store, ids: CaptureId[], onNamed?: Parameters<typeof nameCaptures>[3]) {
  try {
    await nameCaptures(store, ids, {}, onNamed);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
  }
}
