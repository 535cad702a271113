// Real libraries, and the captures that a device would write of them. Addresses come from binutils and LLVM.
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { logLines } from '../support/samples.js';

const SOURCE = `extern "C" void* malloc(__SIZE_TYPE__);
inline __attribute__((always_inline)) char* take(int bytes) {
  return static_cast<char*>(malloc(bytes)) + 1;
}
PADDING
char* grow(int bytes) {
  return take(bytes * 2) + bytes;
}
`;
export const EXPECTED = ['take(int) p.cpp:3', 'grow(int) p.cpp:7'];
export const UNNAMED = ['null :null'];

const output = (program, ...words) => execFileSync(program, words, { encoding: 'utf8' });
export const hex = (value) => value.toString(16);

export function buildLibrary(folder, name, { compiler = 'g++', flags = [], padding = '' } = {}) {
  const [source, file] = [path.join(folder, 'p.cpp'), path.join(folder, name)];
  writeFileSync(source, SOURCE.replace('PADDING', padding));
  output(compiler, '-g', '-O1', '-shared', '-fPIC', '-nostdlib', '-Wl,--build-id', ...flags, source, '-o', file);
  const listing = output('llvm-objdump', '-d', '-p', '--disassemble-symbols=_Z4growi', file);
  const numbers = (pattern) =>
    pattern
      .exec(listing)
      .slice(1)
      .map((digits) => parseInt(digits, 16));
  const [start] = numbers(/^(\w+) <_Z4growi>:/m);
  const [returnAddress] = numbers(/<_Z4growi>:[^]*?\t(?:callq|bl)\t.*\n *(\w+):/);
  const [offset, address] = numbers(/LOAD off +0x(\w+) vaddr 0x(\w+).*\n.*flags r-x/);
  const pc = returnAddress - (listing.includes('aarch64') ? 4 : 1);
  const copy = (...words) => {
    output('llvm-objcopy', ...words, file, `${file}.copy`);
    return readFileSync(`${file}.copy`);
  };
  return {
    file,
    copy,
    pc,
    fileOffset: pc - address + offset,
    codeOffset: offset & ~0xfff,
    symbol: `(grow(int)+${pc - start})`,
    buildId: /Build ID: (\w+)/.exec(output('readelf', '-n', file))?.[1],
    full: readFileSync(file),
    stripped: copy('--strip-all'),
  };
}

/** A dump with one block, allocated in `library`, which lies at `start` in the mapped file. */
export function dumpOf({ fileOffset, codeOffset }, mapped, start = 0) {
  const base = 0x7a10000000;
  const mapping = (from, to, permissions) =>
    `${hex(base + from)}-${hex(base + to)} ${permissions} ${hex(start + from)} fd:03 17 ${mapped}\n`;
  return (
    'Android Native Heap Dump v1.2\n\nTotal memory: 64\nAllocation records: 1\nBacktrace size: 16\n\n' +
    `z 0  sz 64  num 1  bt ${hex(base + fileOffset)}\nMAPS\n` +
    `${codeOffset ? mapping(0, codeOffset, 'r--p') : ''}${mapping(codeOffset, codeOffset + 0x2000, 'r-xp')}END\n`
  );
}

export const logOf = (pc, rest, { index = '00', before = [] } = {}) =>
  logLines(7412, [
    ...before,
    '+++ demo leaked block of size 64 at 0x7b3c10 (leak 1 of 1)',
    'Backtrace at time of allocation:',
    `          #${index}  pc ${hex(pc).padStart(16, '0')}  ${rest}`,
  ]);
