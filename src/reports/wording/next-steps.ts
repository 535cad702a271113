// The tools to try next, which depend on where the program ran. Options and commands stand in backticks.
import type { ErrorReport } from '../../model/report.js';

export interface Explanation {
  title: string;
  /** What happened. It can quote the capture. */
  meaning: string;
  /** What to try next. Options and commands stand in backticks. */
  next: string;
}

const ANDROID_PATH =
  /^\/(?:apex|system|system_ext|vendor|product|data\/(?:app|data|local|user))\/|\.apk\b|^\[anon:|^lib(?:c|art)\.so$/;
const LINUX_PATH = /\.so\.\d|^\/(?:usr|lib|lib64|home|opt)\/|libmdtool_shim/;

/** One of the two steps where the frames tell the system, and else both. */
function onItsSystem({ stacks }: ErrorReport, android: string, linux: string): string {
  const paths = Object.values(stacks).flatMap((frames) => frames.flatMap(({ library }) => library ?? []));
  if (paths.some((path) => ANDROID_PATH.test(path))) return android;
  return paths.some((path) => LINUX_PATH.test(path)) ? linux : `${android} on Android, or ${linux} on Linux`;
}

export const SANITIZE = 'build with `-fsanitize=hwaddress` or `-fsanitize=address`';

/** Each completes a sentence such as "To see the first free, …". */
export const checkTheHeap = (error: ErrorReport) =>
  onItsSystem(
    error,
    "build with `-fsanitize=hwaddress` or turn on malloc debug's `backtrace guard free_track`",
    'use `mdtool run`',
  );

export const checkEveryAccess = (error: ErrorReport) =>
  onItsSystem(error, 'build with `-fsanitize=hwaddress`', 'use `mdtool run` with `guard_pages=all`');

export const watchGrowth = (error: ErrorReport) =>
  onItsSystem(error, 'record a profile with heapprofd and give it to `mdtool diff`', 'use `mdtool run --every 10s`');
