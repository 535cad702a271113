import { Args } from '@oclif/core';
import { captureFlags, MdtoolCommand } from '../src/cli/command.js';
import { EXIT_BAD_INPUT } from '../src/cli/exit.js';
import { expandWildcards } from '../src/cli/wildcards.js';
import { wantsColor } from '../src/reports/terminal.js';

export default class Ingest extends MdtoolCommand {
  static override summary =
    'Store the captures in logs, crash reports, heap dumps and profiles, traces, archives and folders.';
  static override description =
    "A file's kind is recognized from its content. Each file is stored whole or not at all, and a capture that the " +
    'database holds already is not added again.';
  static override examples = [
    { description: 'Store a saved log and a heap dump', command: 'mdtool ingest logcat.txt heap.txt' },
    { description: "Store what is in a device's log now", command: 'adb logcat -d | mdtool ingest -' },
    { description: 'Watch for findings; Ctrl-C stores them', command: 'adb logcat | mdtool ingest -' },
  ];
  static override strict = false;
  static override args = {
    file: Args.string({ description: 'A file or folder, or - for standard input.', required: true, ignoreStdin: true }),
  };
  static override flags = captureFlags;

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Ingest);
    const { ingest } = await import('../src/operations/ingest.js');
    const { findingPrinter, ingestText } = await import('../src/reports/text/ingest.js');
    const stream = flags.json ? process.stderr : process.stdout;
    const result = await ingest(await expandWildcards(argv), {
      ...this.operationOptions(flags),
      onSighting: findingPrinter(wantsColor(stream), (text) => {
        this.print(text, stream);
      }),
    });
    this.printResult(flags, result, ingestText);
    for (const message of new Set(result.failures.map((failure) => failure.message))) this.tell(`mdtool: ${message}`);
    if (result.failures.length > 0) process.exitCode = EXIT_BAD_INPUT;
  }
}
