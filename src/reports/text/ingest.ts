import type { IngestedCapture, IngestedFile, IngestResult } from '../../model/ingest-result.js';
import { printable } from '../terminal.js';
import { plural } from '../units.js';
import { processName } from '../wording/verdict.js';
import { findingsOf } from './captures.js';

export function ingestText({ files }: IngestResult): string {
  const lines = files.flatMap(fileLines);
  const captures = files.flatMap((file) => file.captures);
  if (captures.length > 0) {
    const trace = captures.find(({ kind }) => kind === 'trace');
    const replay = trace ? `, and \`mdtool replay ${trace.id}\` the trace over time` : '';
    lines.push('', `Next: \`mdtool report\` shows the details${replay}.`);
  }
  return lines.map((line) => `${printable(line)}\n`).join('');
}

function fileLines({ file, lines, captures, notes }: IngestedFile): string[] {
  const known = captures.filter(({ isNew }) => !isNew).length;
  let outcome = captures.length === 0 ? 'no captures' : plural(captures.length, 'capture');
  if (known > 0)
    outcome += known === captures.length ? ', already stored: nothing was added' : `, ${known} already stored`;
  return [
    `${file === '-' ? 'standard input' : file}: read ${plural(lines, 'line')}, found ${outcome}.`,
    ...captures.flatMap(captureLines),
    ...notes.map((note) => `  ${note}`),
  ];
}

function captureLines(capture: IngestedCapture): string[] {
  const owner = processName(capture);
  return [
    `  Capture ${capture.id}, ${capture.kind}${owner && ` of ${owner}`}: ${findingsOf(capture)}`,
    ...capture.warnings.map((warning) => `    Warning: ${warning}`),
    ...capture.notes.map((note) => `    Note: ${note}`),
  ];
}
