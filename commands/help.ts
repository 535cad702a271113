import { Args, Command } from '@oclif/core';
import MdtoolHelp from '../src/cli/help.js';
import { unknownCommand } from '../src/cli/main.js';

export default class Help extends Command {
  static override summary = "List the commands, or show one command's flags and examples.";
  static override examples = [{ description: 'The same as mdtool report --help', command: 'mdtool help report' }];
  static override args = { command: Args.string({ description: "A command's name.", ignoreStdin: true }) };

  async run(): Promise<void> {
    const { command } = (await this.parse(Help)).args;
    const help = new MdtoolHelp(this.config);
    if (command === undefined) return help.showHelp([]);
    const found = this.config.findCommand(command);
    if (!found) throw unknownCommand(command, this.config);
    await help.showCommandHelp(found);
  }
}
