import t from 'tap';
import { gate } from '../../../dist/src/analysis/check/gate.js';
import { diffCaptures } from '../../../dist/src/analysis/diff/changes.js';
import { withoutStartUp } from '../../../dist/src/analysis/stacks/start-up.js';
import { reportOf } from '../../../dist/src/operations/report.js';
import { folded, leaksOf } from '../../support/stored-capture.js';

const inside = (library) => (name) => (name.startsWith('0x') ? { library, pc: name } : { library, function: name });
const libc = (...names) => names.map(inside('/lib/x86_64-linux-gnu/libc.so.6'));
const oldLibc = (...names) => names.map(inside('/lib64/libc-2.31.so'));
const bionic = (...names) => names.map(inside('/apex/com.android.runtime/lib64/bionic/libc.so'));

const captureOf = (...stacks) => folded({ groups: stacks.map((stack) => ({ stack })) });
const outcomeOf = (known, capture) => gate([capture], { baseline: reportOf([known]).captures }).outcome;

const ALIKE = {
  main: [
    ['main', ...libc('__libc_start_call_main', '__libc_start_main'), '_start'],
    ['main', ...libc('0x27249', '__libc_start_main'), '_start'],
    ['main', ...libc('0x2a1c9', '__libc_start_main'), { pc: '0x10a0' }],
    ['main', ...oldLibc('__libc_start_main'), '_start'],
    ['main', ...bionic('__libc_init'), '_start_main'],
  ],
  thread: [
    ['work', ...libc('start_thread', '__GI___clone3')],
    ['work', ...libc('0x891f4', '0x1098db')],
    ['work', inside('/lib64/libpthread.so.0')('start_thread'), ...oldLibc('clone')],
  ],
  constructor: [
    ['early', ...libc('call_init', '__libc_start_main'), '_start'],
    ['early', '__libc_csu_init', ...oldLibc('__libc_start_main'), '_start'],
  ],
  'through libc': [
    [...libc('__fopen_internal', '_IO_new_fopen'), 'load', ...libc('start_thread', 'clone')],
    [...libc('0x761fa'), 'load', ...libc('0x891f4', '0x1098db')],
  ],
};

t.test('baselines and diffs match whatever libc a stack ran on', async (t) => {
  for (const [name, [first, ...others]] of Object.entries(ALIKE)) {
    for (const other of others) {
      const [a, b] = [captureOf(first), captureOf(other)];
      t.same([outcomeOf(a, b), outcomeOf(b, a), diffCaptures(a, b).changes], ['pass', 'pass', []], name);
      t.equal(leaksOf([{ stack: first }])[0].fingerprint, leaksOf([{ stack: other }])[0].fingerprint);
      t.equal(outcomeOf(a, captureOf(first, other)), 'fail', 'the bytes are allowed once');
    }
  }
});

t.test("the program's own frames still tell stacks apart", async (t) => {
  const pairs = [
    [
      ['load', 'main'],
      ['load', 'other'],
    ],
    [['load'], [...libc('strdup'), 'load']],
    [['work', 'start_thread'], ['work']],
    [libc('0x100', '0x300'), libc('0x200', '0x300')],
  ];
  for (const [known, other] of pairs) t.equal(outcomeOf(captureOf(known), captureOf(other)), 'fail');
});

t.test('a baseline matches absolute addresses by their offset in the page, and no others', async (t) => {
  const loadedAt = (pc) => captureOf([{ pc, pcBase: 'absolute' }, { library: '/lib/libmapped.so' }]);
  t.equal(outcomeOf(loadedAt('0x7f001234'), loadedAt('0x7e555234')), 'pass');
  t.equal(outcomeOf(loadedAt('0x7f001234'), loadedAt('0x7f001238')), 'fail');
  t.equal(outcomeOf(captureOf([{ pc: '0x7f001234' }]), captureOf([{ pc: '0x7e555234' }])), 'fail');
});

t.test("text ends at main or the thread's function, and hides nothing else", async (t) => {
  const shown = (stack) => withoutStartUp(leaksOf([{ stack }])[0].frames).map((frame) => frame.function);
  for (const stack of [...ALIKE.main, ...ALIKE.thread, ...ALIKE.constructor]) t.same(shown(stack), [stack[0]]);
  t.same(shown(['work()', 'std::thread::_State_impl<F>::_M_run()', ...libc('start_thread', 'clone')]), ['work()']);
  t.same(shown(['compare', ...libc('qsort')]), ['compare', 'qsort'], 'a stack that was cut short');
  t.same(shown(libc('setlocale', 'start_thread')), ['setlocale', 'start_thread']);
});
