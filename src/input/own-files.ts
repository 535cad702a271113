import { statSync } from 'node:fs';
import path from 'node:path';
import type { Problem } from './packed.js';

/** JSON, NDJSON, HTML, CSV, SARIF, speedscope and folded stacks. They quote findings, which must not count again. */
const REPORT_START = new RegExp(
  [
    String.raw`\{\s*"schemaVersion": ?\d+,`,
    String.raw`\{"record":"report",`,
    String.raw`<!doctype html>\n[^]{0,1000}<title>mdtool`,
    'capture,kind,record,',
    String.raw`\{"\$schema":.{0,200}"(?:name|exporter)":"mdtool"`,
    String.raw`Capture \d+: .*;.* \d+\n`,
  ]
    .map((start) => `^${start}`)
    .join('|'),
);

const OWN_REPORT = { holdsNoFindings: 'is a report that mdtool wrote. Give the log, dump or trace behind it.' };

export const ownReportProblem = (head: string): Problem | null => (REPORT_START.test(head) ? OWN_REPORT : null);

export const OWN_DATABASE = {
  holdsNoFindings: "is mdtool's database, not an input. To use a database, name it with --db.",
};

/** The database must not even be opened: closing any descriptor of a file drops this process's SQLite locks on it. */
export function isOwnDatabase(file: string, database = 'mdtool.db'): boolean {
  const main = file.replace(/-(?:wal|shm|journal)$/, '');
  return path.basename(main) === 'mdtool.db' || (identity(main) ?? NaN) === identity(database);
}

function identity(file: string): string | undefined {
  try {
    const { dev, ino } = statSync(file, { bigint: true });
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}
