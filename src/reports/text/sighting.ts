import type { Sighting } from '../../model/sighting.js';
import { NO_SOURCE } from '../../model/source.js';
import { palette, printable } from '../terminal.js';
import { inBlocks } from '../units.js';
import { processName } from '../wording/verdict.js';
import { errorLines } from './entries.js';

/** Prints findings as they come. An error that repeats is shown once, and counted in the result. */
export function sightingPrinter(color: boolean, print: (text: string) => void): (sighting: Sighting) => void {
  const paint = palette(color);
  const shown = new Set<string>();
  return (sighting) => {
    const who = printable(processName(sighting) || 'A process');
    if (sighting.type === 'note') {
      print(`${who}: ${printable(sighting.text)}\n`);
    } else if (sighting.type === 'error') {
      const { kind, size, call, stacks } = sighting.error;
      const key = JSON.stringify([sighting.pid, kind, size, call, stacks]);
      if (shown.has(key)) return;
      const [, ...lines] = errorLines(sighting.error, shown.size, paint, NO_SOURCE);
      shown.add(key);
      print(`${who}:\n${lines.join('\n')}\n\n`);
    } else {
      print(
        `${who}: ${inBlocks(sighting.bytes, sighting.blocks)} ${sighting.type === 'scan' ? 'unreachable' : 'leaked'}.\n`,
      );
    }
  };
}
