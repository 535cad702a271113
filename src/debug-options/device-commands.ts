// The commands for a device that need no quoting, for `mdtool options` and for all other advice. Those that turn
// options on depend on the release and the kind of process, so advice names the `mdtool options` line that prints them.

export const DEVICE_COMMANDS = {
  becomeRoot: 'adb root',
  listDevices: 'adb devices',
  stopEnforcing: 'adb shell setenforce 0',
  enlargeLog: 'adb logcat -G 16M',
  printLog: 'adb logcat -d',
  saveLog: 'adb logcat -d > logcat.txt',
  saveMaps: 'adb shell cat /proc/PID/maps > maps.txt',
  dumpHeap: 'adb shell am dumpheap -n PID /data/local/tmp/heap.txt',
  // A scan can take longer than the 10 seconds that dumpsys waits by default.
  scanApp: 'adb shell dumpsys -t 600 meminfo --unreachable PID',
  wakeProcess: 'adb shell debuggerd -b PID',
} as const;

export const signalCommand = (signal: number) => `adb shell kill -${signal} PID`;

const APP_PROCESS = /^[a-z]\w*\.\w+(?:[.:]\w+)*$/i;

/** Prints the commands that turn `options` on: for that app, if `process` names one, and for any other process. */
export function turnOnCommand(options: string, process: string | null = null): string {
  const isApp = process !== null && APP_PROCESS.test(process);
  return `mdtool options "${options}"${isApp ? ` --app ${process}` : ''}`;
}
