import { readdirSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { root, workspace } from '../support/mdtool.js';

const commands = readdirSync(path.join(root, 'commands')).map((file) => path.basename(file, '.ts'));

t.test('every command is listed, and its help has examples', async (t) => {
  const { mdtool } = workspace(t);
  const overview = mdtool(['--help']).stdout;
  for (const command of commands) {
    t.match(overview, new RegExp(`^ +${command} +\\S`, 'm'));
    t.match(mdtool([command, '--help']).stdout, new RegExp(`EXAMPLES[^]*mdtool ${command}`));
  }
});

t.test('wrong usage exits with 2', async (t) => {
  const { mdtool } = workspace(t);
  t.match(mdtool(['ingest']), { status: 2, stderr: /Missing 1 required arg/ });
  t.match(mdtool(['report', '--format', 'docx']), { status: 2, stderr: /docx/ });
  t.equal(mdtool(['digest']).status, 2);
});
