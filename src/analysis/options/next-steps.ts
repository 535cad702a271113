// How to get results out of a device once the options are on, and what tends to be in the way.
import { DEVICE_COMMANDS, signalCommand } from '../../model/device-commands.js';
import { hasAny, type GivenOption } from './parse.js';
import { BACKTRACES } from './table.js';

const DUMP_SIGNAL_API = 28;
/** From here on, a device says nothing of being enabled without `verbose`. */
const QUIET_API = 29;
const AT_EXIT = ['leak_track', 'backtrace_dump_on_exit', 'record_allocs_on_exit', 'log_allocator_stats_on_exit'];

/** `accepted` holds only options that the device has. */
export function nextSteps(accepted: GivenOption[], api: number): string[] {
  if (accepted.length === 0) return [];
  const has = (...names: string[]) => hasAny(accepted, ...names);
  const dumpsOnSignal = has(...BACKTRACES) && api >= DUMP_SIGNAL_API;
  const writesFiles = dumpsOnSignal || has('record_allocs');
  const condition = api >= QUIET_API && !has('verbose') ? 'with verbose added, ' : '';
  const steps: [applies: boolean, text: string][] = [
    [true, `To see that it is on, ${condition}look for "malloc debug enabled" in \`${DEVICE_COMMANDS.printLog}\`.`],
    [has('backtrace_enable_on_signal'), `\`${signalCommand(45)}\` turns stacks on or off.`],
    [has('record_allocs'), `\`${signalCommand(46)}\` writes the trace.`],
    [dumpsOnSignal, `\`${signalCommand(47)}\` writes a heap dump to PREFIX.PID.txt.`],
    [
      has('check_unreachable_on_signal'),
      `\`${signalCommand(48)}\` logs leaks. If it fails: \`${DEVICE_COMMANDS.stopEnforcing}\`.`,
    ],
    [has('log_allocator_stats_on_signal'), `\`${signalCommand(49)}\` logs the allocator's statistics.`],
    [
      writesFiles || has('check_unreachable_on_signal', 'log_allocator_stats_on_signal'),
      `A signal may wait for the next allocation; \`${DEVICE_COMMANDS.wakeProcess}\` wakes an idle process. ` +
        'A signal whose option is off kills the process.',
    ],
    [has(...BACKTRACES), `\`${DEVICE_COMMANDS.dumpHeap}\` dumps an app's heap.`],
    [has(...BACKTRACES), `\`${DEVICE_COMMANDS.scanApp}\` lists an app's leaks.`],
    [writesFiles, 'The process writes its own files, and an app usually cannot write to /data/local/tmp.'],
    [has(...AT_EXIT), 'What happens at exit needs a normal exit. Android kills apps, so they seldom have one.'],
    [true, `\`${DEVICE_COMMANDS.printLog} | mdtool report -\` shows what was logged.`],
  ];
  return steps.filter(([applies]) => applies).map(([, text]) => text);
}
