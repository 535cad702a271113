import type { Ending } from '../model/run.js';

const flushed = (stream: NodeJS.WriteStream) => new Promise((resolve) => stream.write('', resolve));

/** Ends this process as another one ended. A shell stops a loop only for a child that really died by SIGINT. */
export async function exitAs({ status, signal }: Ending): Promise<void> {
  process.exitCode = status;
  if (signal === null) return;
  await Promise.all([process.stdout, process.stderr].map(flushed));
  if (signal.name !== 'SIGKILL') {
    // Node ignores or handles some signals. Removing the last listener restores the default action.
    const listener = () => undefined;
    process.on(signal.name, listener).off(signal.name, listener);
  }
  process.kill(process.pid, signal.number);
}
