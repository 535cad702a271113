import { Help, type Command } from '@oclif/core';

const FIRST_STEPS = `FIRST STEPS
  Read an Android log, crash report, heap dump or trace
    $ mdtool report logcat.txt
  Find a Linux program's bad reads, writes and frees, and leaks, with no rebuild
    $ mdtool run -- ./program
  See what grows in a running Linux process, and what holds it
    $ mdtool heap 4321 --every 30s
  See a command's flags, with examples
    $ mdtool help report
`;

export default class MdtoolHelp extends Help {
  /** The only subcommand is a hidden one, for completion. */
  protected override get sortedTopics() {
    return [];
  }

  /** Only the completion plugin's texts are templates, and compiling one for every line is slow. */
  protected override summary(command: Command.Loadable): string | undefined {
    return command.summary ?? super.summary(command);
  }

  override formatRoot(): string {
    return `${this.config.pjson.description as string}\n\nUSAGE\n  $ mdtool COMMAND\n\n${FIRST_STEPS}`.trimEnd();
  }
}
