import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';

/** A temporary folder, made on first use. */
export class Scratch {
  private folder?: string;
  private count = 0;

  newPath(): string {
    this.folder ??= mkdtempSync(path.join(tmpdir(), 'mdtool-symbols-'));
    return path.join(this.folder, String(this.count++));
  }

  remove(): void {
    if (this.folder) rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
