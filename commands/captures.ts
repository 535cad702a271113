import { Flags } from '@oclif/core';
import { MdtoolCommand } from '../src/cli/command.js';

export default class Captures extends MdtoolCommand {
  static override summary = 'List the stored captures, or remove some.';
  static override examples = [
    { description: 'List the captures with their ids', command: 'mdtool captures' },
    { description: 'Remove two of them', command: 'mdtool captures --remove 2 3' },
  ];
  static override flags = {
    remove: Flags.integer({ summary: 'Remove these captures.', helpValue: 'ID', multiple: true }),
    'remove-all': Flags.boolean({ summary: 'Remove every capture.', exclusive: ['remove'] }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Captures);
    const { listCaptures, removeCaptures } = await import('../src/operations/captures.js');
    const { capturesText, removedText } = await import('../src/reports/text/ingest.js');
    const options = this.operationOptions(flags);
    const toRemove = flags['remove-all'] ? 'all' : flags.remove;
    if (toRemove) this.printResult(flags, { removed: await removeCaptures(toRemove, options) }, removedText);
    else this.printResult(flags, { captures: await listCaptures(options) }, capturesText);
  }
}
