import { Args, Flags } from '@oclif/core';
import { captureFlags, MdtoolCommand } from '../src/cli/command.js';
import { countFlag, formatOf, sourceFlag } from '../src/cli/flags.js';
import { expandWildcards } from '../src/cli/wildcards.js';
import { diffFormats, type DiffFormatName } from '../src/reports/index.js';

export default class Diff extends MdtoolCommand {
  static override summary = 'Show what grew and what shrank between captures, by stack.';
  static override description =
    'Compares the first capture with the last, across runs and load addresses. With three or more, the stacks that ' +
    'grew every time come first. A file with several dumps or scans of one process stands for them all. ' +
    'Of a heap profile with several processes or heaps, it takes the one that grew most. ' +
    'For heap snapshots, it compares the paths from their holders.';
  static override usage = ['diff BEFORE AFTER [MORE...]', 'diff FILE'];
  static override examples = [
    { description: 'See what an action left behind', command: 'mdtool diff before.txt after.txt' },
    { description: 'Compare the first and the last dump of a heap profile', command: 'mdtool diff raw-trace' },
    { description: 'Find what grows at each repeat, with names', command: 'mdtool diff 1 2 3 --symbols app/build' },
    { description: 'Draw the growth as a flame graph', command: 'mdtool diff 1 2 --format html' },
  ];
  static override strict = false;
  static override args = {
    capture: Args.string({ description: 'Ids or files, oldest first.', required: true, ignoreStdin: true }),
  };
  static override flags = {
    format: Flags.option({
      summary: 'The form of the result. Text by default.',
      options: Object.keys(diffFormats) as DiffFormatName[],
    })(),
    output: Flags.string({
      char: 'o',
      summary:
        'Where to write; - is standard output. Else mdtool-diff.html for HTML, and standard output for the rest.',
      helpValue: 'FILE',
    }),
    top: countFlag('How many stacks to list of those that grew, and of those that shrank: 10 in text, else all.'),
    ...captureFlags,
    ...sourceFlag,
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Diff);
    const format = formatOf(flags);
    const { diffOutput } = await import('../src/operations/diff.js');
    const options = { ...flags, ...this.operationOptions(flags), format };
    await this.printOutput(await diffOutput(await expandWildcards(argv), options));
  }
}
