import { createHash } from 'node:crypto';
import type { CaptureDetails, CaptureKind, ReadCapture } from '../../model/capture.js';
import { Losses, lossOf, type Loss, type LossKind } from '../../model/loss.js';
import type { Site, SiteId, StackId } from '../../model/stack.js';
import { buildIdsOf } from '../build-ids.js';
import { CallTreeBuilder } from '../call-tree-builder.js';
import type { CaptureSink } from '../format.js';
import type { Backtrace } from './backtrace.js';
import type { Thread } from './prefix.js';

/** Where a message stands. */
export interface Origin extends Thread {
  /** Equal for the messages that can belong to one report. */
  threadKey: string;
  /** Rises through the input. */
  order: number;
  /** The whole line, for the digest. */
  raw: string;
}

/** Is told of findings while the log is still being read. */
export type Watcher = CaptureSink['sighting'];

const HASH_BATCH_CHARS = 1 << 14;
const MAX_SENTENCES = 20;

/** Distinct sentences, up to a number that a person would read. */
export class Sentences {
  private readonly kept = new Set<string>();
  private leftOut = 0;

  add(text: string): void {
    if (this.kept.size < MAX_SENTENCES) this.kept.add(text);
    else if (!this.kept.has(text)) this.leftOut++;
  }

  delete(text: string): void {
    this.kept.delete(text);
  }

  list(): string[] {
    return this.leftOut > 0 ? [...this.kept, `Further messages of this kind: ${this.leftOut}.`] : [...this.kept];
  }
}

type Findings = Pick<ReadCapture, 'bytes' | 'blocks' | 'errors' | 'groups'>;

/** What a run of a process and a scan share while their lines are still coming. */
export abstract class CaptureDraft {
  program: string | null = null;
  readonly details: CaptureDetails = {};
  readonly notes = new Sentences();
  readonly losses = new Losses();
  private readonly hash = createHash('sha256');
  private unhashed = '';
  private readonly sites: Site[] = [];
  private readonly siteIds = new Map<string, SiteId>();
  private readonly tree = new CallTreeBuilder();

  constructor(
    private readonly kind: CaptureKind,
    public pid: number | null,
    /** Of its first message. */
    public order: number,
  ) {}

  /** Counts a line into the digest. */
  record({ raw }: Origin): void {
    this.unhashed += `${raw}\n`;
    if (this.unhashed.length < HASH_BATCH_CHARS) return;
    this.hash.update(this.unhashed);
    this.unhashed = '';
  }

  lose(kind: LossKind, facts?: Partial<Loss>): void {
    this.losses.add(lossOf(kind, facts));
  }

  intern(backtrace: Backtrace): StackId {
    if (backtrace.incomplete) this.lose('cut-backtrace');
    return this.tree.intern(
      backtrace.frames.map(({ key, site }) => {
        let id = this.siteIds.get(key);
        if (id === undefined) this.siteIds.set(key, (id = this.sites.push(site) - 1));
        return id;
      }),
    );
  }

  finish(source: string): ReadCapture {
    const findings = this.conclude();
    const { kind, pid, program, details, sites } = this;
    return {
      kind,
      source,
      pid,
      program,
      details,
      sites,
      ...findings,
      losses: this.losses.list(),
      notes: this.notes.list(),
      digest: this.hash.update(this.unhashed).update(kind).update(buildIdsOf(sites)).digest('hex'),
      tree: this.tree.build(),
    };
  }

  /** The findings, after any last loss among them. */
  protected abstract conclude(): Findings;
}
