import { createRequire } from 'node:module';
import type * as CliProgress from 'cli-progress';
import { printable } from '../reports/terminal.js';
import { formatBytes } from '../reports/units.js';

const QUIET_MS = 1000;

/** A bar on standard error, shown only on a terminal and once the work has taken a second. */
export class Progress {
  private readonly startedAt = Date.now();
  private shown: { file: string; bar: CliProgress.SingleBar } | undefined;

  update(file: string, doneBytes: number, totalBytes: number | null): void {
    if (!process.stderr.isTTY || Date.now() - this.startedAt < QUIET_MS) return;
    const payload = { file: file === '-' ? 'standard input' : printable(file), done: formatBytes(doneBytes) };
    if (this.shown?.file !== file) {
      this.clear();
      // Required here, since most runs end before they need it.
      const { SingleBar, Presets } = createRequire(import.meta.url)('cli-progress') as typeof CliProgress;
      const format = totalBytes === null ? '{done} of {file}' : '{bar} {percentage}%  {done} of {file}';
      this.shown = {
        file,
        bar: new SingleBar({ format, clearOnComplete: true, linewrap: true }, Presets.shades_classic),
      };
      this.shown.bar.start(totalBytes ?? Number.MAX_SAFE_INTEGER, doneBytes, payload);
    }
    this.shown.bar.update(doneBytes, payload);
  }

  clear(): void {
    this.shown?.bar.stop();
    this.shown = undefined;
  }
}
