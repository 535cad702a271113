import { Flags } from '@oclif/core';
import { MdtoolCommand } from '../src/cli/command.js';
import { countFlag, repeatableFlag } from '../src/cli/flags.js';
import { parsePid, pidArgument, seriesFlags, seriesOptions } from '../src/cli/watching.js';

export default class Heap extends MdtoolCommand {
  static override summary = "Show where a running Linux process's memory is, and what holds it.";
  static override description =
    'For a process that grows and has no leak. It is paused for a moment, as by `unreachable`. The resident size is ' +
    'divided into live blocks, free memory, mappings, stacks and files, and each live block is given to the global, ' +
    'thread or mapping that keeps it. Each snapshot is stored as a capture.';
  static override examples = [
    { description: "See what holds a server's memory", command: 'mdtool heap 4321' },
    { description: 'See which holders grow, until Ctrl-C', command: 'mdtool heap 4321 --every 30s' },
    { description: "Name a stripped program's globals", command: 'mdtool heap 4321 --symbols build/server.debug' },
  ];
  static override args = pidArgument;
  static override flags = {
    ...seriesFlags,
    contents: Flags.boolean({ summary: 'Keep and show some of the text in the blocks. It may hold secrets.' }),
    symbols: repeatableFlag('PATH', 'A binary, folder or zip to name globals and frames from. Repeatable.'),
    top: countFlag('How many holders to show; by default up to 10 large ones. JSON has all.'),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Heap);
    const pid = parsePid(args.pid);
    const options = { ...this.operationOptions(flags), contents: flags.contents, json: flags.json, top: flags.top };
    const series = seriesOptions(flags);
    const { printSnapshot, printSnapshotSeries } = await import('../src/cli/print-snapshots.js');
    await (series ? printSnapshotSeries(pid, { ...options, ...series }) : printSnapshot(pid, options));
  }
}
