import { Args, Flags } from '@oclif/core';
import { MdtoolCommand } from '../src/cli/command.js';

export default class Options extends MdtoolCommand {
  static override summary = 'Check and explain malloc debug options, and print the commands that turn them on.';
  static override description = 'With no options, lists them all. It only prints: nothing is run on a device.';
  static override examples = [
    { description: 'List every option', command: 'mdtool options' },
    {
      description: 'Get the commands for an app on Android 12',
      command: 'mdtool options backtrace=32 guard --api 31 --app com.example.app',
    },
    {
      description: 'And for one platform process',
      command: 'mdtool options "guard free_track" --program cameraserver',
    },
  ];
  static override strict = false;
  static override args = {
    options: Args.string({ description: 'The option string, as one argument or several.', ignoreStdin: true }),
  };
  static override flags = {
    api: Flags.integer({ summary: "The device's API level; the newest by default.", helpValue: 'N' }),
    app: Flags.string({ summary: 'The app to name in the commands.', helpValue: 'PACKAGE' }),
    program: Flags.string({ summary: 'The program to name in the commands.', helpValue: 'NAME' }),
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Options);
    const { explainOptions, listOptions } = await import('../src/operations/explain-options.js');
    const { optionListText, optionsText } = await import('../src/reports/text/options.js');
    if (argv.length === 0) this.printResult(flags, listOptions(flags), optionListText);
    else this.printResult(flags, explainOptions(argv.join(' '), flags), optionsText);
  }
}
