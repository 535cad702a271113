import { readFileSync, realpathSync, statSync } from 'node:fs';
import path from 'node:path';
import { getOrAdd } from '../base/collections.js';
import { statusOf } from '../base/disk.js';
import { UserError } from '../base/user-error.js';
import type { SourceLines } from '../model/stack.js';

/** SQLite's amalgamation has 9 MB. */
const MAX_FILE_BYTES = 16 << 20;
const MAX_LINE_LENGTH = 200;

/** Of the languages that a native or a Java frame can be in. Scripts are left out: they often hold settings. */
const SOURCE_EXTENSIONS = new Set(
  [
    'c cc cp cpp cxx c++ cppm ixx h hh hp hpp hxx h++ inc inl ipp tcc tpp txx m mm cu cuh hip s sx asm',
    'l ll lex y yy rl pyx pxd pxi rs go zig swift d nim vala adb ads pas f for f77 f90 f95 f03 f08 ml hs java kt',
  ].flatMap((line) => line.split(' ')),
);

const isSourceName = (file: string) => SOURCE_EXTENSIONS.has(path.extname(file).slice(1).toLowerCase());

/** `/build/app/src/a.c` may be `ROOT/build/app/src/a.c`, and so on down to `ROOT/a.c`. None leaves its root. */
function placesOf(file: string, roots: string[]): string[] {
  const parts = path.posix
    .normalize(file.replaceAll('\\', '/'))
    .split('/')
    .filter((part) => part !== '' && part !== '..');
  return [...parts.flatMap((_, from) => roots.map((root) => path.join(root, ...parts.slice(from)))), file];
}

/** A capture can name any file, and a report is often published. So a link counts as the file that it leads to. */
function linesOf(place: string): string[] | null {
  try {
    const file = isSourceName(place) ? realpathSync(place) : '';
    if (!isSourceName(file)) return null;
    // Reading a pipe or a device could block. The kernel's own files claim to be empty.
    const stats = statSync(file);
    if (!stats.isFile() || stats.size === 0 || stats.size > MAX_FILE_BYTES) return null;
    const bytes = readFileSync(file);
    return bytes.includes(0) ? null : bytes.toString().split('\n');
  } catch {
    return null;
  }
}

function requireFolder(root: string): void {
  if (statusOf(root)?.isDirectory()) return;
  throw new UserError(`--source ${root} is not a folder that can be read. Name the root of the source tree.`);
}

/** Reads each source file once, on demand: from under `roots` if it is there, else from where it was built. */
export function sourceFiles(roots: string[] = []): SourceLines {
  roots.forEach(requireFolder);
  const files = new Map<string, string[] | null>();
  return ({ file, line }) => {
    if (file === null || line === null) return null;
    const firstFound = (found: string[] | null, place: string) => found ?? linesOf(place);
    const lines = getOrAdd(files, file, () => placesOf(file, roots).reduce(firstFound, null));
    const text = lines?.[line - 1]?.trim().replaceAll('\t', ' ');
    if (!text) return null;
    return text.length > MAX_LINE_LENGTH ? `${text.slice(0, MAX_LINE_LENGTH)}…` : text;
  };
}
