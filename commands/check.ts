import { Args } from '@oclif/core';
import { captureFlags, MdtoolCommand } from '../src/cli/command.js';
import { CHECK_STATUS, checkFlags, checkOptions, countFlag } from '../src/cli/flags.js';
import { expandWildcards } from '../src/cli/wildcards.js';
import { wantsColor } from '../src/reports/terminal.js';

export default class Check extends MdtoolCommand {
  static override summary = 'Fail a CI job on memory errors or new leaks.';
  static override description =
    'Exits with 0 for a pass, 1 for findings, and 2 when it cannot tell. Every heap error is a finding. Any other crash is one only in a process that was under malloc debug or `run`.';
  static override examples = [
    { description: 'Fail on any error or leak in a log', command: 'mdtool check logcat.txt' },
    { description: 'Fail only on leaks that are new or grew', command: 'mdtool check --baseline known.json' },
    { description: "Use LeakSanitizer's rules", command: 'mdtool check --suppressions lsan.supp --max-leaked 4K' },
  ];
  static override strict = false;
  static override args = {
    capture: Args.string({ description: 'The ids or files to judge. With none, all captures.', ignoreStdin: true }),
  };
  static override flags = {
    ...captureFlags,
    ...checkFlags,
    top: countFlag('How many errors and leaks of each capture to show: 20.'),
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Check);
    const { check } = await import('../src/operations/check.js');
    const { checkText } = await import('../src/reports/text/check.js');
    const { sourceFiles } = await import('../src/input/source-files.js');
    const options = { ...this.operationOptions(flags), ...checkOptions(flags) };
    const result = await check(await expandWildcards(argv), options);
    process.exitCode = CHECK_STATUS[result.outcome];
    const view = { top: flags.top, color: wantsColor(process.stdout), sourceLines: sourceFiles() };
    this.printResult(flags, result, () => checkText(result, view));
    // A job that keeps standard output in a file still shows why it stopped.
    if (result.outcome !== 'inconclusive') return;
    const doubts = result.captures.flatMap(({ source, doubts }) => doubts.map((doubt) => `${source}: ${doubt}`));
    if (!process.stdout.isTTY) this.tell(`mdtool: ${[...result.doubts, ...doubts][0]!}`);
  }
}
