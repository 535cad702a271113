import type { Address } from '../../model/address.js';
import type { BlockGroup } from '../../model/capture.js';
import { DEVICE_COMMANDS } from '../../model/device-commands.js';
import { NO_STACK } from '../../model/stack.js';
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

  whyNoResult(): string {
    if (this.explanation !== null) return `The scan failed: ${this.explanation}`;
    if (this.failure === null)
      return 'The scan began, but the log holds no result. It failed, or the log ends too soon.';
    return (
      `The scan failed (${this.failure}), so nothing is known about leaks. It has to trace the process: ` +
      `detach any debugger, and on a device run \`${DEVICE_COMMANDS.becomeRoot}\` and \`${DEVICE_COMMANDS.stopEnforcing}\`.`
    );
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
        this.markPartial(
          `The listed leaks cover only some of the ${summary.blocks} unreachable blocks: ` +
            'the list reached its limit, was not logged, or lost lines. The totals cover them all.',
        );
      }
    } else if (groups.length > 0) {
      this.markPartial("The scan's summary line is missing, so the totals count only the listed leaks.");
    } else {
      this.details.failed = true;
      this.markPartial(this.whyNoResult());
    }
    return { ...(summary ?? { bytes: sum('bytes'), blocks: sum('blocks') }), errors: [], groups };
  }
}
