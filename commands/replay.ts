import { Args, Flags } from '@oclif/core';
import { captureFlags, MdtoolCommand } from '../src/cli/command.js';
import { expandWildcards } from '../src/cli/wildcards.js';

export default class Replay extends MdtoolCommand {
  static override summary = "Rebuild a record_allocs trace's live set.";
  static override description =
    'Shows what is live at the end or at any event, by thread, by size and (with a stack file) by stack, with a timeline, the lifetimes of blocks, ' +
    'unknown frees and repaired races. A file is stored first; later questions are quicker by its id.';
  static override examples = [
    { description: 'See what was never freed', command: 'mdtool replay record.txt' },
    { description: 'See what filled the heap of capture 1 at its highest', command: 'mdtool replay 1 --at peak' },
    { description: 'Follow one address', command: 'mdtool replay 1 --address 0xb400007a1c2e4010' },
  ];
  // A glob names a trace and its stack file.
  static override strict = false;
  static override args = {
    capture: Args.string({
      description: "A capture's id, a file, or - for standard input. The default is the database's only trace.",
      ignoreStdin: true,
    }),
  };
  static override flags = {
    at: Flags.string({
      summary: 'Show what is live after event N, counted from 1, or at the peak.',
      helpValue: 'N|peak',
    }),
    address: Flags.string({ summary: 'Show every event that names this address.', helpValue: 'ADDRESS' }),
    ...captureFlags,
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Replay);
    const { replay } = await import('../src/operations/replay.js');
    const { replayText } = await import('../src/reports/text/replay.js');
    const result = await replay(await expandWildcards(argv), {
      ...this.operationOptions(flags),
      at: flags.at,
      address: flags.address,
    });
    this.printResult(flags, result, replayText);
    for (const note of result.notes) this.tell(`Note: ${note}`);
    for (const warning of result.warnings) this.tell(`Warning: ${result.source}: ${warning}`);
  }
}
