import t from 'tap';
import { compile, linkFlagsFor } from '../support/native.js';
import { runShimmed } from '../support/shimmed.js';
import { host } from '../support/targets.js';

const impatient = { MDTOOL_SCAN_TIMEOUT: '1' };

// The fault, the leaked bytes of each scan (-1 for a failure) or the number of right scans, and the first warning.
const cases = [
  ['PtraceDenied', '-1 77', /ptrace was denied.*ptrace_scope/],
  ['CloneDenied', '-1 77', /could not be cloned/],
  ['CollectorDies', '-1 77', /collector died of signal 31/],
  ['CollectorHangs', '-1 77', /collector did not finish.*MDTOOL_SCAN_TIMEOUT/, impatient],
  ['SweeperDies', '-1 77', /sweeper died of signal 31/],
  ['SweeperHangs', '-1 77', /sweeper did not finish/, impatient],
  ['Debugger', '-1 77', /being traced by process \d+\. Detach/],
  ['UnreadablePages', '77 77', /1 pages skipped/],
  ['UnforkedPages', '77'],
  ['UnforkedOverBudget', '1077', /\d+ pages skipped/],
  ['MainThreadEnded', '77'],
  ['TwoAtOnce', '20 20'],
  ['StaleRegister', '77 0'],
  ['Busy', '200'],
];

for (const [fault, scans, warning, env] of cases) {
  t.test(fault, host.requires, async (t) => {
    const program = await compile('scan_faults.cpp', { flags: ['-w', ...(await linkFlagsFor(host))] });
    const { status, stdout, stderr, captures } = await runShimmed(t, program, [fault], { options: 'backtrace', env });
    t.same({ status, stdout, stderr }, { status: 0, stdout: `${scans} unharmed`, stderr: '' });
    if (warning) t.match(captures.flatMap(({ warnings }) => warnings).join('\n'), warning);
    if (scans.startsWith('-1')) t.has(captures[0], { partial: true, details: { failed: true } }, 'never clean');
  });
}
