import { Args, Flags } from '@oclif/core';
import { UserError } from '../src/base/user-error.js';
import { MdtoolCommand } from '../src/cli/command.js';
import { parseDurationMs } from '../src/cli/flags.js';

export default class Unreachable extends MdtoolCommand {
  static override summary = 'Scan a running Linux process for leaks, with no preload, rebuild or restart.';
  static override description =
    'The process is paused for a moment, and a snapshot of it is searched for blocks that no pointer leads to. It ' +
    "must use glibc's allocator, Scudo or the shim. Each scan is stored as a capture.";
  static override examples = [
    { description: 'See what a server has leaked so far', command: 'mdtool unreachable 4321' },
    { description: 'Show the first bytes of the 20 largest', command: 'mdtool unreachable 4321 --limit 20 --contents' },
    { description: 'See which leaks grow, until Ctrl-C', command: 'mdtool unreachable 4321 --every 30s' },
  ];
  static override args = {
    pid: Args.string({ description: 'The id of the process.', required: true, ignoreStdin: true }),
  };
  static override flags = {
    limit: Flags.integer({
      summary: 'How many of the largest leaks to keep and show; 100 by default. The totals cover all.',
      helpValue: 'N',
      min: 0,
    }),
    contents: Flags.boolean({ summary: 'Keep and show the first 32 bytes of each leak.' }),
    every: Flags.string({
      summary: 'Scan again at this interval (in ms, s, m or h), and show what grew.',
      helpValue: 'TIME',
    }),
    count: Flags.integer({
      summary: 'With --every, stop after N scans.',
      helpValue: 'N',
      min: 1,
      dependsOn: ['every'],
    }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Unreachable);
    if (!/^\d+$/.test(args.pid)) throw new UserError(`"${args.pid}" is not a process id. \`pidof NAME\` prints one.`);
    const pid = Number(args.pid);
    const options = { ...this.operationOptions(flags), limit: flags.limit, contents: flags.contents };
    if (flags.every === undefined) {
      const { writeScan } = await import('../src/operations/unreachable.js');
      await writeScan(pid, { ...options, json: flags.json });
      return;
    }
    const everyMs = parseDurationMs(flags.every, '--every');
    const stopping = new AbortController();
    const stop = () => {
      stopping.abort();
    };
    process.once('SIGINT', stop).once('SIGTERM', stop);
    // The reader has left, as `head` does.
    process.stdout.on('error', stop);
    const { writeWatchJson, writeWatchText } = await import('../src/operations/unreachable.js');
    const write = flags.json ? writeWatchJson : writeWatchText;
    await write(pid, { ...options, everyMs, count: flags.count, signal: stopping.signal });
  }
}
