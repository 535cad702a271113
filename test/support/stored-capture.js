// Builds captures as the store returns them, for tests of analysis and reports.
import { FoldedCapture } from '../../dist/src/analysis/stacks/folded-capture.js';
import { CallTreeBuilder } from '../../dist/src/formats/call-tree-builder.js';
import { reportFormats } from '../../dist/src/reports/index.js';

const SITE = { pc: '0x10', pcBase: 'elf', library: '/lib/libapp.so', function: null };

/** A stack is a list, innermost first, of function names or parts of sites. */
export function folded({ groups = [], errors = [], ...summary } = {}) {
  const tree = new CallTreeBuilder();
  const sites = [];
  const intern = (stack = []) =>
    tree.intern(
      stack.map((given) => {
        const site = JSON.stringify({ ...SITE, ...(typeof given === 'string' ? { function: given } : given) });
        return sites.includes(site) ? sites.indexOf(site) : sites.push(site) - 1;
      }),
    );
  const blockGroups = groups.map(({ stack, size = 8, blocks = 1, ...rest }) => {
    return { stack: intern(stack), size, blocks, bytes: size * blocks, ...rest };
  });
  const memoryErrors = errors.map(({ allocation, free, failure, ...rest }) => ({
    ...{ address: '0x7000', size: null, call: null, count: 1, damagedBytes: [], ...rest },
    stacks: { allocation: intern(allocation), free: intern(free), failure: intern(failure) },
  }));
  const sum = (field) => blockGroups.reduce((total, group) => total + group[field], 0);
  return new FoldedCapture({
    ...{
      id: 1,
      processId: summary.pid ?? 7,
      kind: 'log',
      source: 'input.txt',
      pid: 7,
      program: 'app',
      bytes: sum('bytes'),
      blocks: sum('blocks'),
    },
    ...{
      partial: false,
      warnings: [],
      losses: summary.partial ? [{ kind: 'cut-line', count: 1 }] : [],
      notes: [],
      details: {},
      digest: 'digest',
      ...summary,
    },
    sites: sites.map((site) => JSON.parse(site)),
    tree: tree.build(),
    groups: blockGroups,
    errors: memoryErrors,
  });
}

export function leaksOf(groups) {
  const capture = folded({ groups });
  return capture.leaks.map((leak) => capture.expand(leak));
}

export const render = (format, captures, options = {}) =>
  [...reportFormats[format].render(captures.map(folded), options)].join('');

/** A capture with `text` in every field that comes from the input. */
export const captureSaying = (text) => ({
  ...{ source: text, program: text, warnings: [text], notes: [text] },
  errors: [{ kind: 'freed-pointer', call: text, failure: [text] }],
  groups: [{ stack: [{ function: text, library: text }], contents: Buffer.from(text).toString('hex') }],
});
