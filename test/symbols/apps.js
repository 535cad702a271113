// An app's libraries as lld links them, the files that Gradle makes of them, and the pcs that devices print.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';

const TARGETS = {
  'arm64-v8a': ['--target=aarch64-linux-android29'],
  'armeabi-v7a': ['--target=armv7a-linux-androideabi29', '-mthumb'],
  x86_64: ['--target=x86_64-linux-android29'],
};
const FUNCTIONS = 400;

const output = (program, words, cwd) => execFileSync(program, words, { encoding: 'utf8', cwd, maxBuffer: 1 << 26 });

/** Function n is on line n + 2. They differ in length, and fill several pages. Only every 50th is exported. */
function sourceOf(name, seed, constantBytes) {
  const functions = Array.from({ length: FUNCTIONS }, (_, n) => {
    const work = 'sink = sink * 3 + n; '.repeat(1 + (((n + seed) ** 2 * 7 + n) % 11));
    const visibility = n % 50 === 0 ? 'default' : 'hidden';
    return `__attribute__((visibility("${visibility}"))) char* ${name}_${n}(int n) { ${work}return malloc(n) + 1; }`;
  });
  const head = `char* malloc(__SIZE_TYPE__); static volatile int sink; const char table[${constantBytes}] = {1};`;
  return [head, ...functions].join('\n');
}

export function linkLibrary(
  folder,
  name,
  abi,
  { pageBytes = 16384, seed = 0, constantBytes = 20000, flags = [] } = {},
) {
  const cwd = mkdtempSync(path.join(folder, 'build-'));
  const file = `lib${name}.so`;
  writeFileSync(path.join(cwd, `${name}.c`), sourceOf(name, seed, constantBytes));
  const linking = ['-shared', '-nostdlib', '-fuse-ld=lld', `-Wl,--build-id=sha1,-z,max-page-size=${pageBytes}`];
  const compiling = [
    '-g',
    '-O1',
    '-w',
    '-fPIC',
    '-fno-builtin',
    '-fno-unwind-tables',
    '-fno-asynchronous-unwind-tables',
  ];
  output('clang', [...TARGETS[abi], ...compiling, ...linking, ...flags, `${name}.c`, '-o', file], cwd);
  const listing = output(
    'llvm-objdump',
    ['-d', '-p', file, ...(abi === 'armeabi-v7a' ? ['--triple=thumbv7'] : [])],
    cwd,
  );
  const numbers = (pattern) =>
    pattern
      .exec(listing)
      .slice(1)
      .map((digits) => parseInt(digits, 16));
  const [offset, address] = numbers(/LOAD off +0x(\w+) vaddr 0x(\w+).*\n.*flags r-x/);
  const copy = (...words) => {
    output('llvm-objcopy', [...words, file, 'copy'], cwd);
    return readFileSync(path.join(cwd, 'copy'));
  };
  return {
    file,
    abi,
    mappingOffset: offset & ~0xfff,
    buildId: /Build ID: (\w+)/.exec(output('llvm-readelf', ['-n', file], cwd))?.[1],
    full: readFileSync(path.join(cwd, file)),
    stripped: copy('--strip-unneeded'),
    dbg: copy('--only-keep-debug'),
    sym: copy('--strip-debug'),
    /** The call of malloc in function n, as malloc debug steps back into it. */
    call(n) {
      const [start, next] = numbers(new RegExp(`^(\\w+) <${name}_${n}>:[^]*?\\t(?:callq|blx?)\\t.*\\n *(\\w+):`, 'm'));
      const pc = next - { 'arm64-v8a': 4, 'armeabi-v7a': 2, x86_64: 1 }[abi];
      return {
        address: pc,
        fileOffset: pc - address + offset,
        start,
        // dladdr keeps the Thumb bit.
        symbol: n % 50 === 0 ? ` (${name}_${n}+${pc - start - Number(abi === 'armeabi-v7a')})` : '',
        expected: `${name}_${n}:${n + 2}`,
      };
    },
  };
}

/** Runs zip. */
export function zipped(folder, members, flags = []) {
  const cwd = mkdtempSync(path.join(folder, 'zip-'));
  for (const [name, content] of Object.entries(members)) {
    mkdirSync(path.dirname(path.join(cwd, name)), { recursive: true });
    writeFileSync(path.join(cwd, name), content);
  }
  output('zip', ['-q', '-X', ...flags, 'out.zip', ...Object.keys(members)], cwd);
  return readFileSync(path.join(cwd, 'out.zip'));
}

/** The stripped libraries, stored at multiples of 16 KiB, the first of them at `first`. */
export function apkOf(folder, libraries, first = 0x4000) {
  const [members, starts] = [{}, new Map()];
  let [end, start] = [0, first];
  for (const library of libraries) {
    const [pad, name] = [`res/${start}.bin`, `lib/${library.abi}/${library.file}`];
    members[pad] = Buffer.alloc(start - end - (30 + pad.length) - (30 + name.length));
    members[name] = library.stripped;
    starts.set(library, start);
    end = start + library.stripped.length;
    start = (end + 0x4100) & ~0x3fff;
  }
  return { content: zipped(folder, members, ['-0']), starts };
}
