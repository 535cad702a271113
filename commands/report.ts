import { Args, Flags } from '@oclif/core';
import { captureFlags, MdtoolCommand } from '../src/cli/command.js';
import { countFlag, formatOf, sourceFlag } from '../src/cli/flags.js';
import { expandWildcards } from '../src/cli/wildcards.js';
import { reportFormats, type ReportFormatName } from '../src/reports/index.js';

export default class Report extends MdtoolCommand {
  static override summary = 'Show the errors, the crashes and the largest leaks, with their stacks.';
  static override examples = [
    { description: 'Read a log and see what went wrong', command: 'mdtool report logcat.txt' },
    { description: 'Explain a crash, with source lines', command: 'mdtool report tombstone_03 --symbols build/' },
    {
      description: 'The same for a stack from the Play Console',
      command: 'mdtool report play-console.txt --symbols app.aab',
    },
    { description: 'Show the 30 largest stacks of capture 2', command: 'mdtool report 2 --top 30' },
    { description: 'Write all captures to mdtool-report.html', command: 'mdtool report --format html' },
    { description: 'Save every leak for a script', command: 'mdtool report --json --output report.json' },
    { description: 'Write a comment for a pull request', command: 'mdtool report --format markdown' },
    { description: 'Save alerts for code scanning', command: 'mdtool report --format sarif -o mdtool.sarif' },
  ];
  static override strict = false;
  static override args = {
    capture: Args.string({
      description: "A capture's id, or a file, which is ingested first. With none, all captures.",
      ignoreStdin: true,
    }),
  };
  static override flags = {
    ...captureFlags,
    ...sourceFlag,
    format: Flags.option({
      summary: `One of ${Object.keys(reportFormats).join(', ')}. Text by default.`,
      helpValue: 'NAME',
      options: Object.keys(reportFormats) as ReportFormatName[],
    })(),
    output: Flags.string({
      char: 'o',
      summary:
        'Where to write; - is standard output. Else mdtool-report.html for HTML, mdtool-report.pb.gz for pprof, and standard output for the rest.',
      helpValue: 'FILE',
    }),
    top: countFlag(
      'How many leaks of each capture to show: 10 in text and Markdown, 1000 in SARIF, as many as fit in HTML. The other formats have them all.',
    ),
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Report);
    const format = formatOf(flags);
    const { reportOutput } = await import('../src/operations/report.js');
    const options = { ...flags, ...this.operationOptions(flags), format };
    await this.printOutput(await reportOutput(await expandWildcards(argv), options));
  }
}
