// How to get results out of a device once the options are on, and what tends to be in the way.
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
    [true, `To see that it is on, ${condition}look for "malloc debug enabled" in \`adb logcat -d\`.`],
    [has('backtrace_enable_on_signal'), '`adb shell kill -45 PID` turns stacks on or off.'],
    [has('record_allocs'), '`adb shell kill -46 PID` writes the trace.'],
    [dumpsOnSignal, '`adb shell kill -47 PID` writes a heap dump to PREFIX.PID.txt.'],
    [has('check_unreachable_on_signal'), '`adb shell kill -48 PID` logs leaks. If it fails: `adb shell setenforce 0`.'],
    [has('log_allocator_stats_on_signal'), "`adb shell kill -49 PID` logs the allocator's statistics."],
    [
      writesFiles || has('check_unreachable_on_signal', 'log_allocator_stats_on_signal'),
      'A signal may wait for the next allocation; `adb shell debuggerd -b PID` wakes an idle process. ' +
        'A signal whose option is off kills the process.',
    ],
    [has(...BACKTRACES), "`adb shell am dumpheap -n PID /data/local/tmp/heap.txt` dumps an app's heap."],
    [has(...BACKTRACES), "`adb shell dumpsys -t 600 meminfo --unreachable PID` lists an app's leaks."],
    [writesFiles, 'The process writes its own files, and an app usually cannot write to /data/local/tmp.'],
    [has(...AT_EXIT), 'What happens at exit needs a normal exit. Android kills apps, so they seldom have one.'],
    [true, '`adb logcat -d | mdtool report -` shows what was logged.'],
  ];
  return steps.filter(([applies]) => applies).map(([, text]) => text);
}
