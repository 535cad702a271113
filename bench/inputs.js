import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { run, scratch, workload } from './measure.js';

/** A seeded input and the figures that a reader must find in it. It is made once and kept in out/bench/. */
export function generated(kind, count) {
  const file = scratch(`${kind}-${count}.txt`);
  const figures = `${file}.json`;
  if (!existsSync(figures) || !existsSync(file)) {
    writeFileSync(figures, run({ command: [process.execPath, workload('generate.js'), kind, count, file] }).stdout);
  }
  return { file, ...JSON.parse(readFileSync(figures, 'utf8')) };
}

export const db = scratch('bench.db');

export function removeDb() {
  rmSync(db, { force: true });
}
