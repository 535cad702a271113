import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { referenceText } from '../../scripts/reference.js';
import { entryPoint, root, workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';
import { leakLog } from '../support/samples.js';

const commands = readdirSync(path.join(root, 'commands')).map((file) => path.basename(file, '.ts'));

t.test('every command is listed, and its help has examples', async (t) => {
  const { mdtool } = workspace(t);
  const overview = mdtool(['--help']).stdout;
  for (const command of commands) {
    t.match(overview, new RegExp(`^ +${command} +\\S`, 'm'));
    t.match(
      mdtool(command === 'help' ? ['help', 'help'] : [command, '--help']).stdout,
      new RegExp(`EXAMPLES[^]*mdtool ${command}`),
    );
  }
});

t.test('the command reference is current: `npm run reference` writes it', async (t) => {
  t.equal(readFileSync(path.join(root, 'docs/reference/commands.md'), 'utf8'), await referenceText());
});

t.test('--version', async (t) => {
  const { version } = JSON.parse(readFileSync(path.join(root, 'package.json'), 'utf8'));
  t.match(workspace(t).mdtool(['--version']), { status: 0, stdout: `mdtool/${version} ` });
});

t.test('wrong usage exits with 2, and says what was likely meant', async (t) => {
  const { mdtool } = workspace(t, { 'log.txt': '' });
  const refuses = (words, stderr) => t.match(mdtool(words), { status: 2, stdout: /^$/, stderr }, words.join(' '));
  refuses(['ingest'], /ingest needs FILE/);
  refuses(['report', '--format', 'docx'], /docx.*html/);
  refuses(['report', '--fromat=html'], /no flag --fromat\. Did you mean --format\?/);
  refuses(['unreachable', 'server'], /"server" is not a process id/);
  refuses(['digest'], /Did you mean ingest\?/);
  refuses(['help', 'reprot'], /Did you mean report\?/);
  refuses(['unreach'], /Did you mean unreachable\?/);
  refuses(['log.txt'], /Did you mean `mdtool report log.txt`\?/);
  refuses(['--db', 'a.db', 'report'], /Flags go after the command/);
  refuses(['xylophone'], /no command "xylophone"\.\n/);
});

const BASH_COMPLETION = '/usr/share/bash-completion/bash_completion';

t.test('bash completes commands and flags', requires({ 'bash-completion': BASH_COMPLETION }), async (t) => {
  const { shell, folder } = workspace(t);
  const { stdout } = shell(
    `source ${BASH_COMPLETION}
    mdtool autocomplete bash >/dev/null
    eval "$(mdtool autocomplete:script bash)"
    for COMP_LINE in 'mdtool rep' 'mdtool check --ba'; do
      COMP_WORDS=($COMP_LINE) COMP_POINT=\${#COMP_LINE}
      COMP_CWORD=$((\${#COMP_WORDS[@]} - 1))
      _mdtool_autocomplete
      echo "\${COMPREPLY[*]}"
    done`,
    { env: { XDG_CACHE_HOME: folder } },
  );
  t.equal(stdout, 'replay report\n--baseline\n');
});

t.test('a terminal gets colour, unless NO_COLOR is set', requires({ bsdutils: 'script' }), async (t) => {
  const { execute } = workspace(t, { 'log.txt': leakLog(9, [30]) });
  const onTerminal = (words, NO_COLOR) =>
    execute('script', ['-qec', `"$NODE" "$ENTRY" ${words}`, '/dev/null'], {
      env: { NODE: process.execPath, ENTRY: entryPoint, TERM: 'xterm', NO_COLOR },
    }).stdout;
  t.match(onTerminal('report log.txt'), '\x1b[');
  for (const words of ['report log.txt', 'report --help', 'reprot']) {
    const text = onTerminal(words, '1');
    t.ok(text.length > 0 && !text.includes('\x1b['), words);
  }
});
