// Ctrl-Z, `fg` and their like work on `run` as they do on the bare program.
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import t from 'tap';
import { startChild } from '../support/child.js';
import { cleanEnv, entryPoint, workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';

const tools = { 'g++': 'g++', python3: '/usr/bin/python3' };
const CTRL_D = '\x04';
const CTRL_Z = '\x1a';
const ON_TERMINAL = ['-c', 'import pty, sys; pty.spawn(sys.argv[1:])'];

/** An interactive bash on a terminal, whose prompt shows the last status. `type` waits for new output that matches. */
async function interactiveShell(t, files) {
  const { child, printed } = startChild(t, '/usr/bin/python3', [...ON_TERMINAL, 'bash', '--norc', '-i'], {
    cwd: workspace(t, files).folder,
    env: { ...cleanEnv, PS1: '[$?]$ ', TERM: 'xterm', HISTFILE: '', NODE_REPL_HISTORY: '', mdtool: entryPoint },
  });
  let seen = (await printed(/\[0\]\$ /)).length;
  return async (keys, pattern) => {
    child.stdin.write(keys);
    const output = await printed(new RegExp(`^[^]{${seen}}[^]*${pattern.source}`));
    const added = output.slice(seen);
    seen = output.length;
    return added;
  };
}

const PROMPT = /\[\d+\]\$ /;

t.test('one Ctrl-Z stops the job, and fg resumes it', requires(tools), async (t) => {
  const type = await interactiveShell(t);
  await type(`$mdtool run -- sh -c 'echo $((6 * 7)); exec sed -u s/a/b/'\n`, /42/);
  for (const round of [1, 2]) {
    t.match(await type(CTRL_Z, PROMPT), /Stopped[^]*\[148\]/);
    await type('fg\n', /mdtool run/);
    await type(`a${round}\n`, new RegExp(`b${round}`));
  }
  t.match(await type(CTRL_D, PROMPT), /\[0\]/);
});

t.test("Node's REPL, which reads Ctrl-Z as a key, stops at the first", requires(tools), async (t) => {
  const type = await interactiveShell(t);
  await type('$mdtool run --options guard -- node\n', /> /);
  t.match(await type(CTRL_Z, PROMPT), /Stopped[^]*\[148\]/);
  await type('fg\n', /> /);
  await type('6 * 7\r', /42/);
  t.match(await type(CTRL_D, PROMPT), /\[0\]/);
});

t.test('a program that stops itself stops the job each time, by its signal', requires(tools), async (t) => {
  const type = await interactiveShell(t);
  const command = `$mdtool run -- sh -c 'kill -STOP $$; kill -TSTP $$; kill -TSTP 0; exit 7'\n`;
  t.match(await type(command, PROMPT), /\[147\]/);
  for (const status of [148, 148, 7]) t.match(await type('fg\n', PROMPT), `[${status}]`);
});

t.test('a job that reads in the background stops until fg', requires(tools), async (t) => {
  const type = await interactiveShell(t);
  t.match(await type(`$mdtool run -- sed -u s/a/b/ & wait $!\n`, PROMPT), /\[149\]/);
  await type('fg\n', /mdtool run/);
  await type('a1\n', /b1/);
  t.match(await type(CTRL_D, PROMPT), /\[0\]/);
});

t.test('Ctrl-Z stops nothing if the program handles it and goes on', requires(tools), async (t) => {
  const type = await interactiveShell(t, {
    'stays.py': `import os, select, signal, time
signal.signal(signal.SIGTSTP, lambda *_: os.write(1, b'handled'))
# mdtool learns of the start a moment after the program does.
field = lambda pid, name: open(f'/proc/{pid}/status').read().split(name)[1].split()[0]
while not int(field(field(os.getppid(), 'PPid:'), 'SigCgt:'), 16) >> (signal.SIGTSTP - 1) & 1: time.sleep(0.01)
print('ready', flush=True)
# Python would put off a handler whose signal comes just before a blocking read.
while not select.select([0], [], [], 0.01)[0]: pass
exit(int(input()))`,
  });
  await type('$mdtool run --options guard -- /usr/bin/python3 stays.py\n', /ready/);
  await type(CTRL_Z, /handled/);
  const rest = await type('7\n', PROMPT);
  t.match(rest, '[7]');
  t.notMatch(rest, /Stopped|handled/);
});

t.test("the terminal's modes stay as the program left them", requires(tools), async (t) => {
  const type = await interactiveShell(t);
  t.match(await type('$mdtool run -- stty -echok; stty\n', PROMPT), /speed[^]*-echok/);
});

t.test('mdtool follows a program that is stopped, continued or killed by its pid', requires(tools), async (t) => {
  const { pid, printed, ended } = workspace(t).start(['run', '--', 'sh', '-c', 'echo $$; read -r line']);
  const program = Number(await printed(/\n/));
  const isStopped = (one) => /^State:\s+T/m.test(readFileSync(`/proc/${one}/status`, 'utf8'));
  const signal = async (target, name, stopped) => {
    process.kill(target, name);
    while (isStopped(pid) !== stopped || isStopped(program) !== stopped) await setTimeout(10);
  };
  await signal(program, 'SIGSTOP', true);
  await signal(program, 'SIGCONT', false);
  await signal(program, 'SIGSTOP', true);
  await signal(pid, 'SIGCONT', false);
  for (let count = 0; count < 200; count++) process.kill(program, count % 2 === 0 ? 'SIGSTOP' : 'SIGCONT');
  await signal(program, 'SIGSTOP', true);
  process.kill(program, 'SIGKILL');
  t.match((await ended).stderr, /SIGKILL/);
});
