// From a running process to a stored heap snapshot.
import { text } from 'node:stream/consumers';
import { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { UserError } from '../../base/user-error.js';
import { snapshotOf, type ScannerDocument } from '../../formats/heap-snapshot.js';
import { products } from '../../host/products.js';
import { modulesOf, startHeapScanner } from '../../host/scanner.js';
import { sourceFiles } from '../../input/source-files.js';
import type { Capture } from '../../model/capture.js';
import type { SnapshotFacts } from '../../model/heap.js';
import { worded } from '../../reports/wording/losses.js';
import type { Store } from '../../store/store.js';
import { DebugFiles } from '../../symbols/debug-files.js';
import { demangleCapture } from '../../symbols/demangle.js';
import { builtProduct } from '../shim.js';
import { withStore, type OperationOptions } from './with-store.js';

export interface SnapshotOptions extends OperationOptions {
  contents?: boolean;
}

/** One serves a whole series, so that each module's debug file is looked for once. */
export class SnapshotTaker {
  private constructor(
    private readonly pid: number,
    private readonly scanner: string,
    private readonly debugFiles: DebugFiles,
    private readonly options: SnapshotOptions,
  ) {}

  static async open(pid: number, options: SnapshotOptions): Promise<SnapshotTaker> {
    const scanner = await builtProduct(products.scanner, options);
    const debugFiles = new DebugFiles((warning) => options.onMessage?.(warning));
    try {
      for (const path of options.symbols ?? []) await debugFiles.addPath(path);
    } catch (error) {
      await debugFiles.close();
      throw error;
    }
    return new SnapshotTaker(pid, scanner, debugFiles, options);
  }

  /** A snapshot that fails throws, and stores nothing. */
  async take(series?: SnapshotFacts['series']): Promise<FoldedCapture> {
    const capture = await this.scan(series);
    return withStore(this.options, (store) => this.store(store, capture));
  }

  async scan(series?: SnapshotFacts['series']): Promise<Capture> {
    const symbolFiles = new Map<string, string>();
    for (const { path, file } of modulesOf(this.pid)) {
      const found = await this.debugFiles.find(file);
      if (found !== null) symbolFiles.set(path, found);
    }
    const takenAtMs = Date.now();
    const { output, failure } = startHeapScanner(this.scanner, this.pid, symbolFiles, this.options);
    const json = await text(output);
    const error = await failure;
    if (error) throw error;
    const facts = { takenAtMs, ...(!this.options.contents && { lacksContents: true }), ...(series && { series }) };
    return worded(snapshotOf(this.parse(json), facts));
  }

  async store(store: Store, capture: Capture): Promise<FoldedCapture> {
    const { id } = await store.transaction(() => store.addCapture(capture));
    let { sites } = capture;
    if (sites.some(({ library }) => library !== null)) {
      const { nameQuietly } = await import('./name-captures.js');
      // The symbols may cover only some modules, and the others are on this machine.
      await nameQuietly(store, [id], (_, named) => (sites = named));
      if (this.options.symbols?.length)
        await nameQuietly(store, [id], (_, named) => (sites = named), this.options.symbols);
    }
    return new FoldedCapture(demangleCapture({ ...capture, id, sites }), sourceFiles());
  }

  close(): Promise<void> {
    return this.debugFiles.close();
  }

  private parse(json: string): ScannerDocument {
    try {
      return JSON.parse(json) as ScannerDocument;
    } catch (cause) {
      throw new UserError(`The scanner gave no result for process ${this.pid}. Try again.`, { cause });
    }
  }
}
