import { Flags } from '@oclif/core';
import { MdtoolCommand } from '../src/cli/command.js';

export default class Shim extends MdtoolCommand {
  static override summary = "Build the native libraries if need be, and print the shim's path.";
  static override examples = [
    {
      description: 'Run a program under the shim, with its log on standard error',
      command: 'LD_PRELOAD=$(mdtool shim) LIBC_DEBUG_MALLOC_OPTIONS="guard backtrace" ./server',
    },
    {
      description: 'Build a program that calls NoLeaks or get_malloc_leak_info',
      command: 'cc server.c $(mdtool shim --cflags --libs) -o server',
    },
  ];
  static override flags = {
    cflags: Flags.boolean({ summary: "Print the compiler's flags for the public headers instead." }),
    libs: Flags.boolean({ summary: "Print the linker's flags for the libraries instead." }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Shim);
    const { shim } = await import('../src/operations/shim.js');
    this.printResult(flags, await shim(this.operationOptions(flags)), ({ path, cflags, libs }) => {
      const words = [...(flags.cflags ? cflags : []), ...(flags.libs ? libs : [])];
      return `${words.length > 0 ? words.join(' ') : path}\n`;
    });
  }
}
