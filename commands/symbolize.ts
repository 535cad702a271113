import { Args } from '@oclif/core';
import { captureFlags, MdtoolCommand } from '../src/cli/command.js';
import { EXIT_BAD_INPUT } from '../src/cli/exit.js';
import { expandWildcards } from '../src/cli/wildcards.js';

export default class Symbolize extends MdtoolCommand {
  static override summary = 'Store the function, file and line of every frame that symbols can name.';
  static override description =
    'A binary is used only if its ABI, its build id and the names in the capture agree. Without --symbols, ' +
    'libraries are read from the paths that the capture names.';
  static override examples = [
    {
      description: "Name an app's frames in all captures",
      command: 'mdtool symbolize --symbols app/build/intermediates/merged_native_libs --symbols app-debug.apk',
    },
    { description: 'Name one dump from a platform build', command: 'mdtool symbolize heap.txt --symbols out/symbols' },
  ];
  static override strict = false;
  static override args = {
    capture: Args.string({ description: "A capture's id, or a file. All captures by default.", ignoreStdin: true }),
  };
  static override flags = captureFlags;

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Symbolize);
    const { symbolize } = await import('../src/operations/symbolize.js');
    const { symbolizeText } = await import('../src/reports/text/symbolize.js');
    const result = await symbolize(await expandWildcards(argv), this.operationOptions(flags));
    this.printResult(flags, result, symbolizeText);
    if (result.failed) process.exitCode = EXIT_BAD_INPUT;
  }
}
