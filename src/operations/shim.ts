import path from 'node:path';
import { buildNative, nativeRoot } from '../host/build.js';
import { flagsToLinkWith, libraries, products, type NativeProduct } from '../host/products.js';
import type { OperationOptions } from './shared/with-store.js';

export interface ShimPaths {
  /** For LD_PRELOAD. */
  path: string;
  /** What a program needs to include the public headers, and to link with the libraries. */
  cflags: string[];
  libs: string[];
}

/** Builds a native product if need be, and says so, since the first time takes a while. */
export function builtProduct(product: NativeProduct, options: OperationOptions, flags?: string[]): Promise<string> {
  return buildNative(product, { flags, onBuild: () => options.onMessage?.(`Building ${product.file} (once)…`) });
}

/** Builds the native libraries if need be, and tells where they are. */
export async function shim(options: OperationOptions = {}): Promise<ShimPaths> {
  const files: string[] = [];
  for (const library of libraries) files.push(await builtProduct(library, options));
  return {
    path: await builtProduct(products.shim, options),
    cflags: [`-I${path.join(nativeRoot, 'include')}`],
    libs: flagsToLinkWith(files),
  };
}
