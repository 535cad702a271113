import { existsSync } from 'node:fs';
import { UserError } from '../../base/user-error.js';
import {
  type Kinded,
  detailsOf,
  type CaptureId,
  type CaptureListing,
  type StoredCapture,
} from '../../model/capture.js';
import type { Site } from '../../model/stack.js';
import { storeFrames } from '../../store/amend-captures.js';
import type { Store } from '../../store/store.js';
import { faultingSites } from '../../symbols/mapped-library.js';
import { SiteNamer } from '../../symbols/site-namer.js';
import type { OperationOptions } from './with-store.js';

const deviceOf = (capture: Kinded) => detailsOf(capture, 'log', 'unreachable', 'heapdump') ?? {};

/** Stores what the symbols tell of some captures, and passes each one's sites on. */
export async function nameCaptures(
  store: Store,
  ids: CaptureId[],
  { symbols = [], onMessage }: OperationOptions,
  onNamed?: (capture: CaptureListing, sites: Site[]) => void,
): Promise<{ warnings: string[]; failed: boolean }> {
  const namer = new SiteNamer();
  try {
    for (const path of symbols) await namer.addPath(path);
    for (const id of ids) {
      const capture = store.describeCapture(id);
      const sites = store.loadSites(id);
      const faulting = capture.errorCount > 0 ? faultingSites(store.loadCapture(id)) : [];
      // A symbolizer can take minutes, so the write lock is taken only when it has answered.
      await storeFrames(store, id, sites, await namer.name(sites, deviceOf(capture), faulting));
      onNamed?.(capture, sites);
    }
    namer.warnIfNothingMatched();
    return { warnings: [...namer.warnings], failed: namer.hasFailed };
  } finally {
    await namer.close();
    for (const warning of namer.warnings) onMessage?.(warning);
  }
}

/** For captures just made on this machine. Their findings stand without lines, so nothing here stops or warns. */
export async function nameQuietly(
  store: Store,
  ids: CaptureId[],
  onNamed?: Parameters<typeof nameCaptures>[3],
  symbols: string[] = [],
) {
  try {
    await nameCaptures(store, ids, { symbols }, onNamed);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
  }
}

/** Names that are stored stay, since they may come from better symbols than this machine's. */
function mayBeNamedHere({ sites }: StoredCapture): boolean {
  if (process.platform !== 'linux' || sites.some(({ frames }) => frames)) return false;
  return [...new Set(sites.map(({ library }) => library))].some((file) => file?.startsWith('/') && existsSync(file));
}

/**
 * The captures with the names that this machine's libraries give, unless the options have symbols. Nothing is stored:
 * names change fingerprints, and a look at a capture must not change what a baseline matches.
 */
export async function withLocalNames(captures: StoredCapture[], options: OperationOptions): Promise<StoredCapture[]> {
  if (options.symbols?.length) return captures;
  const named = [...captures];
  const namer = new SiteNamer();
  try {
    for (const [index, capture] of captures.entries()) {
      if (!mayBeNamedHere(capture)) continue;
      const sites = capture.sites.map((site) => ({ ...site }));
      await namer.name(sites, deviceOf(capture), faultingSites(capture));
      named[index] = { ...capture, sites };
    }
  } catch (error) {
    // There is no symbolizer, and the result stands without one.
    if (!(error instanceof UserError)) throw error;
  } finally {
    await namer.close();
  }
  return named;
}
