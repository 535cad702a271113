import type { BlockGroup } from '../../model/capture.js';
import { lossOf, type Loss } from '../../model/loss.js';
import { NO_STACK, type Address } from '../../model/stack.js';
import { Backtrace } from './backtrace.js';
import { CaptureDraft } from './draft.js';
import { PREVIEW_CANDIDATES, previewOf } from './preview.js';
import type { Amount } from './scan-messages.js';

const MAX_CONTENTS_BYTES = 32;

/** One listed leak of a scan, while its lines are coming. */
export class ScanLeak {
  readonly backtrace = new Backtrace(false);
  readonly group: Required<Omit<BlockGroup, 'zygote' | 'contents' | 'type' | 'preview'>> & BlockGroup;

  constructor(size: number, address: Address) {
    this.group = { stack: NO_STACK, size, address, bytes: size, blocks: 1, referencedBytes: 0, referencedBlocks: 0 };
  }

  addSimilar({ bytes, blocks }: Amount): void {
    this.group.bytes += bytes;
    this.group.blocks += blocks;
  }

  addReferenced({ bytes, blocks }: Amount): void {
    this.group.referencedBytes += bytes;
    this.group.referencedBlocks += blocks;
  }

  /** Takes the row that comes next by address. The text after a short row can look like more bytes, and is cut. */
  addRow(address: Address, hex: string): void {
    const { group } = this;
    const known = group.contents ?? '';
    if (BigInt(address) !== BigInt(group.address) + BigInt(known.length / 2)) return;
    group.contents = (known + hex).slice(0, 2 * Math.min(group.size, MAX_CONTENTS_BYTES));
  }
}

/** One run of libmemunreachable over one process. */
export class Scan extends CaptureDraft {
  summary: Amount | null = null;
  /** The string form has been seen: its summary, or its word that the scan failed. */
  printed = false;
  /** The first reason given for having no result. */
  failure: string | null = null;
  /** The cause and the fix, where the scanner gave both. */
  explanation: string | null = null;
  readonly leaks: ScanLeak[] = [];
  /** By size and type: the first leak with no stack, which takes in the later ones. */
  private readonly stackless = new Map<string, ScanLeak>();

  constructor(pid: number | null, order: number) {
    super('unreachable', pid, order);
  }

  add(leak: ScanLeak): void {
    this.settleLast();
    this.leaks.push(leak);
  }

  /** A scan from outside lists every leak, and there can be millions, so those with no stack fold as they come. */
  private settleLast(): void {
    const leak = this.leaks.at(-1);
    if (!leak || this.details.trigger !== 'outside') return;
    const { group } = leak;
    let first = leak;
    if (leak.backtrace.frames.length === 0) {
      const key = `${group.size} ${group.type ?? ''}`;
      first = this.stackless.get(key) ?? leak;
      this.stackless.set(key, first);
    }
    if (first === leak || first.group.blocks < PREVIEW_CANDIDATES) first.group.preview ??= previewOf(group.contents);
    if (first === leak) return;
    first.addSimilar(group);
    first.addReferenced({ bytes: group.referencedBytes, blocks: group.referencedBlocks });
    this.leaks.pop();
  }

  whyNoResult(): Loss {
    if (this.explanation !== null) return lossOf('scan-failed', { detail: this.explanation });
    return this.failure === null ? lossOf('scan-unfinished') : lossOf('scan-refused', { detail: this.failure });
  }

  protected conclude() {
    this.settleLast();
    const groups = this.leaks.map(({ group, backtrace }) => ({ ...group, stack: this.intern(backtrace) }));
    const sum = (field: 'bytes' | 'blocks' | 'referencedBytes' | 'referencedBlocks') =>
      groups.reduce((total, group) => total + group[field], 0);
    const covered = sum('blocks') + sum('referencedBlocks');
    const { summary } = this;
    if (summary) {
      if (covered < summary.blocks || sum('bytes') + sum('referencedBytes') < summary.bytes) {
        this.lose('short-list', { count: Math.max(1, summary.blocks - covered), stated: { count: summary.blocks } });
      }
    } else if (groups.length > 0) {
      this.lose('missing-summary');
    } else {
      this.details.failed = true;
      this.losses.add(this.whyNoResult());
    }
    return { ...(summary ?? { bytes: sum('bytes'), blocks: sum('blocks') }), errors: [], groups };
  }
}
