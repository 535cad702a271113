// A program under `run` inherits what it would bare.
import { copyFileSync, existsSync, mkdirSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import t from 'tap';
import { findProgram } from '../../dist/src/base/paths.js';
import { startChild } from '../support/child.js';
import { cleanEnv, entryPoint, root, workspace } from '../support/mdtool.js';
import { compile } from '../support/native.js';
import { requires } from '../support/requires.js';

const tools = { 'g++': 'g++', python3: '/usr/bin/python3' };
const SHIM_VARIABLE = /^variable (LD_PRELOAD|LIBC_DEBUG_MALLOC_OPTIONS|MDTOOL_LOG|MDTOOL_ARGUMENTS|MDTOOL_PROGRAMS)=/;

/** Runs Python's statements, and then becomes the command. Python itself ignores two signals. */
const after = (statements) =>
  `/usr/bin/python3 -Ic 'import os, sys, fcntl; from signal import *
signal(SIGPIPE, SIG_DFL); signal(SIGXFSZ, SIG_DFL)
${statements}
os.execvp(sys.argv[1], sys.argv[1:])'`;

/**
 * Each `script` is bash, in which "$@" is nothing, or `mdtool run --`. `shows` proves that the case is set up.
 * `wipedByNode` is what `node bin/run.js` cannot know.
 */
const CASES = {
  'nothing special': { script: '"$@" ./print', shows: [/^descriptor 2 /m] },
  nohup: { script: 'nohup "$@" ./print', shows: [/^ignored 1$/m], wipedByNode: /^ignored 1$/ },
  'every signal ignored': {
    script: `${after('for n in valid_signals() - {SIGKILL, SIGSTOP, SIGCHLD}: signal(n, SIG_IGN)')} "$@" ./print`,
    shows: [/^ignored 3$/m, /^ignored 13$/m, /^ignored 64$/m],
    wipedByNode: /^ignored ([12]?\d|3[01])$/,
  },
  'SIGCHLD ignored by the parent': {
    script: `${after('signal(SIGCHLD, SIG_IGN)\nif os.fork():\n  try: os.wait()\n  except OSError: os._exit(0)')} "$@" ./print`,
    shows: [/^ignored 17$/m],
    wipedByNode: /^ignored 17$/,
  },
  'signals blocked': {
    script: `${after('pthread_sigmask(SIG_BLOCK, valid_signals() - {SIGCHLD})')} "$@" ./print`,
    shows: [/^blocked 10$/m, /^blocked 64$/m],
    wipedByNode: /^blocked /,
  },
  limits: {
    script: 'ulimit -Sn 200 -Ss 4000 -Sc 0 -St 500 -Sf 90000; "$@" ./print',
    shows: [/^limit 7 200 /m],
    wipedByNode: /^limit 7 /,
  },
  'descriptors, with their offsets': {
    script: `exec 3<data 4>>data 5<&3 6<. 7<>data 8<data 9<data 10<data 17<data 255<data 700<data; read -r <&3
      "$@" ./print <(echo) 12< <(echo)`,
    shows: [/^descriptor 5 .* offset 4 /m, /^descriptor 700 /m, /^descriptor 12 type 10000 /m],
  },
  "mdtool's own file as the input": {
    script: `"$@" ./print <'${entryPoint}'`,
    shows: [/^descriptor 0 type 100000 /m],
  },
  'both ends of a pipe, and an event': {
    script: `${after('for fd in [*os.pipe(), os.eventfd(0)]: os.set_inheritable(fd, True)')} "$@" ./print`,
    shows: [/^descriptor 3 type 10000 .*\ndescriptor 4 type 10000 .*\ndescriptor 5 /m],
  },
  'streams that do not block': {
    script: `echo | ${after('for fd in 0, 1: os.set_blocking(fd, False)')} "$@" ./print | cat`,
    shows: [/^descriptor 1 .* nonblocking\ndescriptor 2 .*\d$/m],
  },
  'closed streams': {
    script: '"$@" ./print <&- >&- 2>&- 3<data',
    shows: [/^variable .*\ndescriptor 3 /m],
    wipedByNode: /^descriptor [012] /,
  },
  'no descriptor at all': {
    // Whatever started the tests may have left some open.
    script: `${after('os.closerange(0, os.sysconf("SC_OPEN_MAX"))')} "$@" ./print`,
    shows: [/^variable .*\n(?!variable|descriptor )/m],
    wipedByNode: /^descriptor [012] /,
  },
  'arguments, byte for byte': {
    script: String.raw`"$@" ./print '' $'\xff' $'\xfe' $'\xef\xbf\xbd' $'a\nb' é -- --help --env-file=x '*' ''`,
    shows: [/^argument \nargument \\xff\nargument \\xfe$/m],
  },
  'variables, byte for byte and in order': {
    script: String.raw`env -i z=1 a.b=2 $'n\xff=v\xfe' 'BASH_FUNC_f%%=() { :; }' empty= IFS=x PWD=/none OPTIND=7 $'two=\n\n' \
      big="$(printf %0120000d 0)" HOME="$HOME" PATH="$PATH" CXX="$CXX" XDG_CACHE_HOME="$XDG_CACHE_HOME" "$@" ./print`,
    shows: [/^variable z=1\nvariable a\.b=2\nvariable n\\xff=v\\xfe$/m],
  },
  'a folder, a program and a PATH that are not UTF-8': {
    script: String.raw`mkdir -p $'\xff'; cp print $'\xff/p\xfe'; cd $'\xff'
      PATH=$PWD:$PATH "$@" $'p\xfe' && mv inherited ..`,
    shows: [/^argument p\\xfe$/m, /^folder .*\\xff$/m],
  },
  'a terminal': {
    script: `/usr/bin/python3 -c 'import pty, sys; pty.spawn(sys.argv[1:])' sh -c 'stty -echok; "$@" ./print' sh "$@"
      sed -i '/^group\\|^session/d' inherited`,
    shows: [/^terminal 1 .* foreground 1$/m],
    // Python ignores these.
    wipedByNode: /^ignored (13|25)$/,
  },
  'umask, priority and personality': {
    script: 'umask 027; nice -n 3 setarch -R chrt -b 0 ionice -c 2 -n 6 setpriv --no-new-privs "$@" ./print',
    shows: [/^umask 27$/m, /^personality 40000$/m, /^scheduler 3$/m],
  },
};

/** A folder with the program, and with `mdtool` as npm links it. */
async function prepared(t) {
  const space = workspace(t, { data: 'one\ntwo\n' });
  copyFileSync(await compile('print_inheritance.c'), space.file('print'));
  symlinkSync(entryPoint, space.file('mdtool'));
  const inherited = (script, ...command) => {
    writeFileSync(space.file('inherited'), '');
    const { status, stderr } = space.execute('bash', ['--norc', '-c', script, 'bash', ...command]);
    t.equal(status, 0, `${command.join(' ') || 'bare'} exits with 0`, { stderr });
    // bash sets `_` to the command that it starts.
    const lines = readFileSync(space.file('inherited'), 'utf8').split('\n');
    return lines.filter((line) => !line.startsWith('variable _=') && !SHIM_VARIABLE.test(line));
  };
  return { ...space, inherited };
}

for (const [name, { script, shows, wipedByNode = /^$/ }] of Object.entries(CASES)) {
  t.test(name, requires(tools), async (t) => {
    const { file, inherited } = await prepared(t);
    const bare = inherited(script);
    for (const fact of shows) t.match(bare.join('\n'), fact);
    t.strictSame(inherited(script, file('mdtool'), 'run', '--'), bare, 'the installed command');
    const known = (lines) => lines.filter((line) => !wipedByNode.test(line));
    t.strictSame(known(inherited(script, process.execPath, entryPoint, 'run', '--')), known(bare), 'node bin/run.js');
  });
}

t.test('any sh will do', requires({ ...tools, dash: 'dash', busybox: 'busybox' }), async (t) => {
  const { file, inherited } = await prepared(t);
  const signals = after('signal(SIGHUP, SIG_IGN); pthread_sigmask(SIG_BLOCK, [SIGUSR2, SIGRTMAX])');
  const script = String.raw`ulimit -Sn 300; ${signals} env a.b=$'\xff' SHELLOPTS=xtrace "$@" ./print <&- 3<data 10<data 255<data`;
  const bare = inherited(script);
  for (const shell of ['dash', 'bash', 'busybox']) {
    mkdirSync(file(shell));
    symlinkSync(findProgram(shell), file(`${shell}/sh`));
    t.strictSame(inherited(script, file(`${shell}/sh`), entryPoint, 'run', '--'), bare, shell);
  }
});

t.test('an environment that is too large to copy still arrives', requires(tools), async (t) => {
  const { file, inherited } = await prepared(t);
  const script = 'for name in {a..j}; do export large_$name=$(printf %0100000d 0); done; "$@" ./print';
  const large = inherited(script, file('mdtool'), 'run', '--').filter((line) => /^variable large_.=0+$/.test(line));
  t.equal(large.length, 10);
});

t.test("NODE_OPTIONS is the program's alone", requires(tools), async (t) => {
  const { file, inherited } = await prepared(t);
  const script = 'NODE_OPTIONS="--require ./elsewhere.js" "$@" ./print';
  t.strictSame(inherited(script, file('mdtool'), 'run', '--'), inherited(script));
});

t.test('a user with no account and no HOME', requires({ ...tools, bubblewrap: 'bwrap' }), async (t) => {
  const { file, inherited } = await prepared(t);
  const script = `bwrap --dev-bind / / --unshare-user --uid 54321 \\
    env -u HOME XDG_CACHE_HOME="\${XDG_CACHE_HOME:-$HOME/.cache}" "$@" ./print`;
  t.strictSame(inherited(script, file('mdtool'), 'run', '--'), inherited(script));
});

t.test('the library passes on the environment as its caller left it', requires(tools), async (t) => {
  const { inherited, file } = await prepared(t);
  writeFileSync(
    file('use.mjs'),
    `import { run } from '${pathToFileURL(path.join(root, 'dist/src/index.js'))}';
    process.env.changed = 'new';
    delete process.env.removed;
    await run(['./print']);`,
  );
  const script = String.raw`env kept=$'\xff' $'\xfe=1' changed=old removed=1 "$@" 3<data`;
  const lines = inherited(script, process.execPath, 'use.mjs');
  t.strictSame(
    lines.filter((line) => /^variable (kept|changed|removed|\\xfe)=|^descriptor 3 /.test(line)),
    ['variable kept=\\xff', 'variable changed=new', 'variable \\xfe=1'],
  );
});

t.test("make's job server reaches the program", requires({ ...tools, make: 'make' }), async (t) => {
  const { execute } = workspace(t, {
    Makefile: `all:\n\t+@${entryPoint} run -- make -s -f inner\n\t+@node ${entryPoint} run -- make -s -f inner\n`,
    inner: 'all:\n\t@echo $(MAKEFLAGS)\n',
  });
  const { status, stdout, stderr } = execute('make', ['-j3'], { env: { MAKEFLAGS: '' } });
  t.equal(status, 0);
  t.match(stdout, /-j3 --jobserver.*\n.*-j3 --jobserver/);
  t.notMatch(stderr, 'jobserver unavailable');
});

t.test('a pipe ends when the program closes it', requires(tools), async (t) => {
  const program = 'echo out; echo three >&3; exec >&- 3>&-; read -r line; echo "$line" >&2';
  const script = `"$0" run -- sh -c '${program}' 3>&1 | { cat; echo ended; }`;
  const { child, printed, ended } = startChild(t, 'sh', ['-c', script, entryPoint], {
    cwd: workspace(t).folder,
    env: cleanEnv,
  });
  t.equal(await printed(/ended/), 'out\nthree\nended\n');
  child.stdin.end('still running\n');
  t.match(await ended, { stderr: /^still running\n/ });
});

t.test('under nohup, a hangup harms nothing', requires({ ...tools, llvm: 'llvm-symbolizer' }), async (t) => {
  const { folder, file } = workspace(t);
  const hangUp = `kill -HUP -$(cat ${file('group')})`;
  const underNohup = (command, env) =>
    startChild(t, 'sh', ['-c', 'echo $$ >group; exec nohup "$@"', 'sh', entryPoint, 'run', '--', ...command], {
      cwd: folder,
      env: { ...cleanEnv, ...env },
      detached: true,
    }).ended;
  const install = (name, lines) => writeFileSync(file(name), `#!/bin/sh\nsleep 0.2; ${lines}\n`, { mode: 0o755 });

  // A real first build takes too long, so this compiler only tells that it has outlived the hangup.
  install('compiler', `mkdir ${file('once')} 2>/dev/null && ${hangUp}; echo survived >&2; exit 1`);
  const env = { CXX: file('compiler'), XDG_CACHE_HOME: file('cache') };
  t.match(await underNohup(['true'], env), { status: 2, stderr: /survived/ }, 'during the build');

  install('llvm-symbolizer', `${hangUp}; touch ${file('named')}; exec ${findProgram('llvm-symbolizer')} "$@"`);
  const command = ['sh', '-c', `${hangUp}; exec "$0" leak`, await compile('run_cases.c')];
  t.match(
    await underNohup(command, { PATH: `${folder}:${process.env.PATH}` }),
    { status: 0, stderr: /123 B unreachable[^]*lose_block .*run_cases\.c:\d+/ },
    'during the run and the report',
  );
  t.ok(existsSync(file('named')));
});

t.test("npm's commands for Windows start Node", async (t) => {
  const { file, execute } = workspace(t);
  const npm = realpathSync(findProgram('npm'));
  await createRequire(npm)('cmd-shim')(entryPoint, file('mdtool'));
  t.match(readFileSync(file('mdtool.cmd'), 'utf8'), /SET "_prog=node"[^]*"%_prog%" +"%dp0%\\[^"]*run\.js" %\*/);
  t.match(readFileSync(file('mdtool.ps1'), 'utf8'), /& "node\$exe" +"\$basedir\/[^"]*run\.js" \$args/);
  t.match(execute(file('mdtool'), ['--version']), { status: 0, stdout: /^mdtool\//, stderr: /^$/ }, 'for Git Bash');
});

t.test('the first line works when it is read as macOS does: up to a #, and split at spaces', async (t) => {
  const [program, ...words] = /^#!([^#\n]*)/.exec(readFileSync(entryPoint, 'utf8'))[1].split(' ');
  t.match(workspace(t).execute(program, [...words, entryPoint, '--version']), { status: 0, stdout: /^mdtool\// });
});
