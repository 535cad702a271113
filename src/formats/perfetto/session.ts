// What a trace's config and statistics say of its dumps.
import { lossOf, type Loss } from '../../model/loss.js';
import { numberOf } from '../protobuf.js';
import type { Heapprofd, Packet } from './messages.js';

const FLUSH_FAILED = 2;

/** What is said between one trace config and the next. Traces that were joined have one each. */
export interface Session {
  /** Undefined until there is a config, and empty if that did not ask for a heap profile. */
  configs?: (Heapprofd | null)[];
  /** Those that heapprofd writes to. */
  buffers?: number[];
  programs: Map<number, string>;
  buildFingerprint?: string;
}

const namesIn = (configs: (Heapprofd | null)[]) => [...new Set(configs.flatMap((config) => config?.names ?? []))];

/** A dump has no name, and `heap_profile` records no list of processes. */
export function programOf({ programs, configs = [] }: Session, pid: number): string | null {
  const [name = null, ...others] = namesIn(configs);
  const isOnlyTarget =
    others.length === 0 && !configs.some((config) => config?.all === true || config?.pids.includes(pid));
  return programs.get(pid) ?? (isOnlyTarget && !name?.includes('*') ? name : null);
}

/** A full buffer drops the newest packets, which leaves no gap to see. */
export const lostItsEnd = (stats: NonNullable<Packet['stats']>, { buffers = [0] }: Session) =>
  stats.buffers.some(
    ({ discardedChunks, packetLosses }, index) =>
      buffers.includes(index) &&
      (numberOf(discardedChunks) > 0 || (stats.finalFlush === FLUSH_FAILED && numberOf(packetLosses) > 0)),
  );

/** A config that names more processes than have a dump. */
export function missedProcesses({ configs = [] }: Session, pids: number[]): Loss[] {
  const names = namesIn(configs).filter((name) => !name.includes('*'));
  const count = names.length - new Set(pids).size;
  return count > 0 ? [lossOf('unprofiled-processes', { count, detail: names.join(', ') })] : [];
}
