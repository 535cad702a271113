// Programs that run beside a test.
import { spawn } from 'node:child_process';
import { once } from 'node:events';

/**
 * Starts a program, which is killed if it outlives the test. `ended` gives its status and both outputs. `printed` waits
 * for a pattern on standard output, and gives the output so far. `finish` closes its input, and waits for its end.
 */
export function startChild(t, command, args, options) {
  const child = spawn(command, args, options);
  t.teardown(() => child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  for (const name of Object.keys(output)) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  const ended = once(child, 'close').then(([status]) => ({ status, ...output }));

  async function printed(pattern) {
    while (!pattern.test(output.stdout)) {
      const more = once(child.stdout, 'data', { signal: AbortSignal.timeout(60_000) });
      const hasEnded = await Promise.race([more.then(() => false), ended]);
      if (hasEnded && !pattern.test(output.stdout)) {
        throw new Error(`${command} ended before ${pattern}: ${output.stdout}${output.stderr}`);
      }
    }
    return output.stdout;
  }

  function finish() {
    child.stdin.end();
    return ended;
  }

  return { child, pid: child.pid, ended, printed, finish };
}
