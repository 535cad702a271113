// Tells a live pipe of each crash once, as soon as there is something to show.
import { NO_CRASH_FACTS } from '../../model/capture.js';
import { framesOfSite } from '../../model/stack.js';
import type { Watcher } from '../captures.js';
import { Crash } from './merge.js';
import type { CrashReport } from './report.js';
import type { LeakReport } from './sanitizer.js';

export class LiveCrashes {
  private readonly unshown = new Set<CrashReport>();
  private readonly shown = new Set<string>();

  /** `followsReport`: whether the dying thread wrote its process's last malloc debug report. */
  constructor(
    private readonly watcher: NonNullable<Watcher>,
    private readonly followsReport: (crash: Crash) => boolean,
  ) {}

  add(report: CrashReport): void {
    this.unshown.add(report);
  }

  showAll(): void {
    for (const report of this.unshown) this.show(report);
  }

  /** Shows a report as it stands. One with no stack is only a note, as the tombstone is yet to come. */
  show(report: CrashReport): void {
    if (!this.unshown.has(report) || !report.counts || report.isBare) return;
    const crash = new Crash(report);
    const { pid, program } = crash;
    const error = crash.errorWith(
      (role) => crash.stackOf(role)?.frames.flatMap(({ site }) => framesOfSite(site)) ?? [],
    );
    const hasStack = report.frameCount > 0;
    if (hasStack || report.type === 'abort-line' || report.type === 'fatal-signal') this.unshown.delete(report);
    if (crash.isForLeaks || (crash.isAbortOnError && this.followsReport(crash))) return;
    const key = `${pid} ${error.message ?? `${error.kind} ${error.address}`}`;
    if (hasStack) {
      this.shown.add(`${pid} crashed`);
      this.showOnce(key, { type: 'error', pid, program, error: { ...NO_CRASH_FACTS, ...error } });
    } else {
      const text = `It crashed: ${error.message ?? error.signal ?? error.kind}`;
      this.showOnce(pid === null ? key : `${pid} crashed`, { type: 'note', pid, program, text });
    }
  }

  showLeaks({ pid, totals }: LeakReport): void {
    this.showOnce(`${pid} ${totals.bytes}`, { type: 'scan', pid, program: null, ...totals });
  }

  private showOnce(key: string, finding: Parameters<NonNullable<Watcher>>[0]): void {
    if (this.shown.has(key)) return;
    this.shown.add(key);
    this.watcher(finding);
  }
}
