import { Args, Flags } from '@oclif/core';
import { captureFlags, MdtoolCommand } from '../src/cli/command.js';
import { countFlag, repeatableFlag, sourceFlag } from '../src/cli/flags.js';
import { expandWildcards } from '../src/cli/wildcards.js';
import { GROUPINGS } from '../src/model/leaks.js';
import { wantsColor } from '../src/reports/terminal.js';

const TOP_STACKS = 10;
const TOP_TABLE_ROWS = 20;

const filterFlag = (what: string) =>
  repeatableFlag('TEXT', `Keep the stacks in which some frame's ${what} holds this text.`);

export default class Leaks extends MdtoolCommand {
  static override summary = 'Total the leaks by stack, function, library or size, largest first.';
  static override description =
    "Blame goes to the app's own code before the platform's, and never to an allocator. Each capture's rows add up to its total.";
  static override examples = [
    { description: 'See which libraries hold the memory', command: 'mdtool leaks heap.txt --by library' },
    {
      description: "Show an app's own stacks through one library, with names",
      command: 'mdtool leaks heap.txt --library libgame.so --zygote exclude --symbols app/build',
    },
  ];
  static override strict = false;
  static override args = {
    capture: Args.string({ description: 'An id or a file. With none, all captures.', ignoreStdin: true }),
  };
  static override flags = {
    by: Flags.option({ summary: 'What a row stands for.', options: GROUPINGS, default: 'stack' as const })(),
    top: countFlag('How many rows of each capture to list: 10 stacks or 20 other rows in text, all in JSON.'),
    library: filterFlag('library path'),
    function: filterFlag('function name'),
    zygote: Flags.option({
      summary: 'Keep only, or exclude, the blocks that an app inherited from the zygote.',
      options: ['only', 'exclude'] as const,
    })(),
    ...captureFlags,
    ...sourceFlag,
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Leaks);
    const { leaks } = await import('../src/operations/leaks.js');
    const { jsonRows } = await import('../src/reports/exports/json.js');
    const { leaksText } = await import('../src/reports/text/leaks.js');
    const topOfText = flags.by === 'stack' ? TOP_STACKS : TOP_TABLE_ROWS;
    const top = flags.top ?? (flags.json ? undefined : topOfText);
    const result = await leaks(await expandWildcards(argv), { ...flags, ...this.operationOptions(flags), top });
    await this.printPieces(flags.json ? jsonRows(result) : leaksText(result, wantsColor(process.stdout)));
  }
}
