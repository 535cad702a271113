import { Args, Flags } from '@oclif/core';
import { parseByteSize } from '../src/cli/byte-size.js';
import { MdtoolCommand, captureFlags } from '../src/cli/command.js';
import { EXIT_BAD_INPUT } from '../src/cli/failure.js';
import { expandWildcards } from '../src/cli/wildcards.js';
import { wantsColor } from '../src/reports/terminal.js';

const EXIT_STATUS = { pass: 0, fail: 1, inconclusive: EXIT_BAD_INPUT };

export default class Check extends MdtoolCommand {
  static override summary = 'Fail a CI job on memory errors or new leaks.';
  static override description = 'Exits with 0 for a pass, 1 for findings, and 2 when it cannot tell.';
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
    baseline: Flags.string({ summary: 'An earlier JSON report, whose leaks are known.', helpValue: 'REPORT.json' }),
    suppressions: Flags.string({
      summary: 'A file of leak:PATTERN and error:PATTERN lines. Repeatable.',
      helpValue: 'FILE',
      multiple: true,
      multipleNonGreedy: true,
    }),
    'max-leaked': Flags.string({
      summary: 'What each process may leak beyond those, such as 512 or 64K. 0 by default.',
      helpValue: 'SIZE',
    }),
    top: Flags.integer({ summary: 'How many errors and leaks of each capture to show: 20.', helpValue: 'N', min: 0 }),
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Check);
    const { baseline, suppressions, top, 'max-leaked': limit } = flags;
    const maxLeakedBytes = limit === undefined ? undefined : parseByteSize('--max-leaked', limit);
    const [{ check }, { checkText }] = await Promise.all([
      import('../src/operations/check.js'),
      import('../src/reports/text/check.js'),
    ]);
    const options = { ...this.operationOptions(flags), baseline, suppressions, maxLeakedBytes };
    const result = await check(await expandWildcards(argv), options);
    process.exitCode = EXIT_STATUS[result.outcome];
    this.printResult(flags, result, () => checkText(result, { top, color: wantsColor(process.stdout, process.env) }));
    // A job that keeps standard output in a file still shows why it stopped.
    if (result.outcome !== 'inconclusive') return;
    const doubts = result.captures.flatMap(({ source, doubts }) => doubts.map((doubt) => `${source}: ${doubt}`));
    if (!process.stdout.isTTY) this.tell(`mdtool: ${[...result.doubts, ...doubts][0]!}`);
  }
}
