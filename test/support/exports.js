// Captures that every export is tried on.
import { buffer } from 'node:stream/consumers';
import { reportFormats } from '../../dist/src/reports/index.js';
import { folded } from './stored-capture.js';

export const exportBytes = (format, captures, options = {}) =>
  buffer(reportFormats[format].render(captures.map(folded), options));

export const exportText = async (...args) => (await exportBytes(...args)).toString();

export const sum = (numbers) => numbers.reduce((total, number) => total + Number(number), 0);

export const ODD_NAME = '=a;b|c\\|`` ``` <img src=x> [l](u) *e* {0} "q", @all\n# h\x1b[31m 7';
export const ODD_NAME_PRINTED = ODD_NAME.replace('\n', '\\x0a').replace('\x1b', '\\x1b');

export const at = (name, file, line) => ({ frames: [{ function: name, file, line }] });

/** 340 bytes in 4 blocks, and a double free. */
export const log = {
  errors: [{ kind: 'freed-pointer', call: 'free', free: ['drop'], failure: ['free', at('again', 'src/b.c', 9)] }],
  groups: [{ size: 100, blocks: 3, stack: ['malloc', at('load', 'src/a b.c', 12), 'main'] }, { size: 40 }],
};

/** 1,000 bytes in 5 blocks. Both leaks point to the same 600. */
export const scan = {
  ...{ id: 2, kind: 'unreachable', bytes: 1000, blocks: 5 },
  groups: ['one', 'two'].map((name) => ({ size: 100, stack: [name], referencedBytes: 600, referencedBlocks: 1 })),
};

export const failedScan = {
  id: 3,
  kind: 'unreachable',
  partial: true,
  warnings: ['It timed out.'],
  details: { failed: true },
};
