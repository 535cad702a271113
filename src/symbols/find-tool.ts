import { readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import path from 'node:path';

export type FindProgram = (name: string) => string | undefined;

const EXTENSION = process.platform === 'win32' ? '.exe' : '';

/** The highest version first. */
function newestIn(folder: string, pattern = /./): string[] {
  try {
    const names = readdirSync(folder).filter((name) => pattern.test(name));
    return names.sort((a, b) => b.localeCompare(a, 'en', { numeric: true })).map((name) => path.join(folder, name));
  } catch {
    return [];
  }
}

function* placesOfLlvmSymbolizer(): Generator<string> {
  const { env } = process;
  const name = `llvm-symbolizer${EXTENSION}`;
  yield name;
  for (const folder of (env.PATH ?? '').split(path.delimiter)) yield* newestIn(folder, /^llvm-symbolizer-[\d.]+$/);
  const sdks = [
    env.ANDROID_HOME,
    env.ANDROID_SDK_ROOT,
    path.join(homedir(), 'Android/Sdk'),
    path.join(homedir(), 'Library/Android/sdk'),
    env.LOCALAPPDATA && path.join(env.LOCALAPPDATA, 'Android/Sdk'),
  ];
  const ndks = [
    env.ANDROID_NDK_HOME,
    env.ANDROID_NDK_ROOT,
    env.ANDROID_NDK,
    ...sdks.flatMap((sdk) => (sdk ? [...newestIn(path.join(sdk, 'ndk')), path.join(sdk, 'ndk-bundle')] : [])),
  ];
  for (const ndk of ndks) {
    if (!ndk) continue;
    for (const host of newestIn(path.join(ndk, 'toolchains/llvm/prebuilt'))) yield path.join(host, 'bin', name);
  }
}

export function findLlvmSymbolizer(findProgram: FindProgram): string | undefined {
  for (const place of placesOfLlvmSymbolizer()) {
    const program = findProgram(place);
    if (program) return program;
  }
  return undefined;
}

export const findAddr2line = (findProgram: FindProgram) => findProgram(`addr2line${EXTENSION}`);
