// From a running process to a stored heap snapshot.
import { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { getOrAdd } from '../../base/collections.js';
import { products } from '../../host/products.js';
import { modulesOf } from '../../host/scanner.js';
import { sourceFiles } from '../../input/source-files.js';
import type { Capture, ReadCapture } from '../../model/capture.js';
import type { SnapshotFacts } from '../../model/heap.js';
import { worded } from '../../reports/wording/losses.js';
import type { Store } from '../../store/store.js';
import { debugFileOf } from '../../symbols/builds.js';
import { Catalog } from '../../symbols/catalog.js';
import { builtProduct } from '../shim.js';
import { scanOutside } from './scan-series.js';
import { storeNamed } from './store-scan.js';
import { withStore, type OperationOptions } from './with-store.js';

export interface SnapshotOptions extends OperationOptions {
  contents?: boolean;
}

/** One serves a whole series, so that each module's debug file is looked for once. */
export class SnapshotTaker {
  private readonly debugFiles = new Map<string, Promise<string | null>>();

  private constructor(
    private readonly pid: number,
    private readonly scanner: string,
    private readonly catalog: Catalog,
    private readonly options: SnapshotOptions,
  ) {}

  static async open(pid: number, options: SnapshotOptions): Promise<SnapshotTaker> {
    const scanner = await builtProduct(products.scanner, options);
    const catalog = new Catalog((warning) => options.onMessage?.(warning));
    try {
      for (const path of options.symbols ?? []) await catalog.add(path);
    } catch (error) {
      await catalog.close();
      throw error;
    }
    return new SnapshotTaker(pid, scanner, catalog, options);
  }

  /** A snapshot that fails throws, and stores nothing. */
  async take(series?: SnapshotFacts['series']): Promise<FoldedCapture> {
    const capture = await this.scan(series);
    return withStore(this.options, (store) => this.store(store, capture));
  }

  /** `key` is the process's id in the log of a run. */
  async scan(series?: SnapshotFacts['series'], key?: string): Promise<Capture<'heap'>> {
    const symbolFiles = new Map<string, string>();
    for (const { path, file } of modulesOf(this.pid)) {
      const found = await getOrAdd(this.debugFiles, file, () => debugFileOf(this.catalog, file));
      if (found !== null) symbolFiles.set(path, found);
    }
    const request = { ...this.options, pid: this.pid, heap: { symbolFiles } };
    const capture = (await scanOutside(this.scanner, request, key)) as ReadCapture<'heap'>;
    if (series) capture.details.snapshot.series = series;
    return worded(capture);
  }

  async store(store: Store, capture: Capture): Promise<FoldedCapture> {
    return new FoldedCapture(await storeNamed(store, capture, this.options.symbols), sourceFiles());
  }

  close(): Promise<void> {
    return this.catalog.close();
  }
}
