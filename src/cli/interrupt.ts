import type { OperationOptions } from '../operations/options.js';

const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** While a pipe is read, Ctrl-C ends the input and keeps it. At any other time, and the second time, it ends mdtool. */
export function stoppingPipesOnSignal(): Pick<OperationOptions, 'signal' | 'onPipe'> {
  const controller = new AbortController();
  const stop = () => {
    controller.abort();
  };
  return {
    signal: controller.signal,
    onPipe(isReading) {
      const listen = (how: 'once' | 'off') => {
        for (const signal of SIGNALS) process[how](signal, stop);
      };
      listen('off');
      if (isReading) listen('once');
    },
  };
}
