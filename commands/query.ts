import { Args, Flags } from '@oclif/core';
import { MdtoolCommand } from '../src/cli/command.js';

export default class Query extends MdtoolCommand {
  static override summary = 'Run read-only SQL over the stored captures.';
  static override description =
    'The views are captures, leaks, blocks, errors, frames and events, and for `heap` snapshots, holders and held.';
  static override examples = [
    {
      description: 'Bytes by blamed library in capture 1',
      command: 'mdtool query "SELECT library, sum(bytes) FROM leaks WHERE capture_id = 1 GROUP BY 1 ORDER BY 2 DESC"',
    },
    {
      description: "A trace's large allocations, for a spreadsheet",
      command: 'mdtool query "SELECT * FROM events WHERE size > 65536" --format csv',
    },
  ];
  static override args = {
    sql: Args.string({ description: 'One SELECT statement.', required: true, ignoreStdin: true }),
  };
  static override flags = {
    format: Flags.option({
      summary: 'A table by default.',
      options: ['table', 'csv', 'json'] as const,
      exclusive: ['json'],
    })(),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Query);
    const { withCursor } = await import('../src/operations/query.js');
    const { queryFormats } = await import('../src/reports/query-formats.js');
    const format = queryFormats[flags.format ?? (flags.json ? 'json' : 'table')];
    await withCursor(args.sql, this.operationOptions(flags), async (cursor) => {
      const pieces = format(cursor);
      try {
        await this.printPieces(pieces);
      } finally {
        // A reader that has left must not keep the statement open.
        pieces[Symbol.iterator]().return?.();
      }
    });
  }
}
