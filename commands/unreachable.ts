import { Flags } from '@oclif/core';
import { MdtoolCommand } from '../src/cli/command.js';
import { countFlag } from '../src/cli/flags.js';
import { parsePid, pidArgument, seriesFlags, seriesOptions } from '../src/cli/watching.js';

export default class Unreachable extends MdtoolCommand {
  static override summary = 'Scan a running Linux process for leaks, with no preload, rebuild or restart.';
  static override description =
    'The process is paused for a moment, and a snapshot of it is searched for blocks that no pointer leads to. It ' +
    "must use glibc's allocator, Scudo or the shim. Each scan is stored as a capture. " +
    'For a process that grows and has no leak, use `heap`.';
  static override examples = [
    { description: 'See what a server has leaked so far', command: 'mdtool unreachable 4321' },
    { description: 'Show the first bytes of the 20 largest', command: 'mdtool unreachable 4321 --limit 20 --contents' },
    { description: 'See which leaks grow, until Ctrl-C', command: 'mdtool unreachable 4321 --every 30s' },
  ];
  static override args = pidArgument;
  static override flags = {
    limit: countFlag('How many of the largest leaks to keep and show; 100 by default. The totals cover all.'),
    contents: Flags.boolean({ summary: 'Keep and show the first 32 bytes of each leak. They may hold secrets.' }),
    ...seriesFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Unreachable);
    const pid = parsePid(args.pid);
    const options = { ...this.operationOptions(flags), limit: flags.limit, contents: flags.contents };
    const series = seriesOptions(flags);
    const { printScan, printSeriesJson, printSeriesText } = await import('../src/cli/print-leak-scans.js');
    const printSeries = flags.json ? printSeriesJson : printSeriesText;
    await (series ? printSeries(pid, { ...options, ...series }) : printScan(pid, { ...options, json: flags.json }));
  }
}
