// What `ingest` and `captures` print.
import { isFailedScan } from '../../analysis/verdict.js';
import { printable } from '../../base/printable.js';
import { shellLine } from '../../base/shell.js';
import { profileOf, type CaptureListing } from '../../model/capture.js';
import type { IngestedCapture, IngestedFile, IngestResult, Sighting } from '../../model/documents.js';
import { hasLoss } from '../../model/loss.js';
import { NO_SOURCE } from '../../model/stack.js';
import { palette } from '../terminal.js';
import { inBlocks, plural } from '../units.js';
import { profileName } from '../wording/profiles.js';
import { stackCountOf, amountOf, crashCountOf, processName, stateOf } from '../wording/verdict.js';
import { errorLines } from './entries.js';
import { table } from './layout.js';

/** `2 memory errors, 684 B leaked in 3 blocks` */
function findingsOf(capture: CaptureListing): string {
  const { kind, bytes, blocks, errorCount, crashCount, partial, details } = capture;
  if (isFailedScan(capture)) return 'the scan failed';
  const parts = [];
  if (kind === 'trace') parts.push(plural(details.events, 'event'));
  if (errorCount > crashCount) parts.push(plural(errorCount - crashCount, 'memory error'));
  if (crashCount > 0) parts.push((kind === 'log' && details.onlyStacks ? stackCountOf : crashCountOf)(crashCount));
  if (blocks > 0 || bytes > 0) parts.push(amountOf(capture));
  else if (errorCount === 0) parts.push(kind === 'log' ? 'no findings' : `nothing ${stateOf(capture)}`);
  if (hasLoss(capture, 'no-exit-checks')) parts.push('no checks at exit');
  if (hasLoss(capture, 'shim-not-loaded', 'own-malloc', 'own-new', 'empty-heap')) parts.push('not checked');
  return parts.join(', ') + (partial ? ' (partial)' : '');
}

export function capturesText({ captures }: { captures: CaptureListing[] }): string {
  if (captures.length === 0) return 'No captures. `mdtool ingest FILE` stores some.\n';
  const rows = captures.map((capture) => [
    String(capture.id),
    capture.kind,
    processName(capture) || '-',
    findingsOf(capture),
    capture.source,
  ]);
  const titles = ['Kind', 'Process', 'Findings', 'Source'].map((title) => ({ title }));
  return `${table([{ title: 'Id', align: 'right' }, ...titles], rows)}\n`;
}

export function removedText({ removed }: { removed: CaptureListing[] }): string {
  return `Removed ${plural(removed.length, 'capture')}.\n`;
}

/** Prints findings as they come. An error that repeats is shown once, and counted in the result. */
export function findingPrinter(color: boolean, print: (text: string) => void): (finding: Sighting) => void {
  const paint = palette(color);
  const shown = new Set<string>();
  return (finding) => {
    const who = printable(processName(finding) || 'A process');
    if (finding.type === 'note') {
      print(`${who}: ${printable(finding.text)}\n`);
    } else if (finding.type === 'error') {
      const { kind, size, call, stacks } = finding.error;
      const key = JSON.stringify([finding.pid, kind, size, call, stacks]);
      if (shown.has(key)) return;
      const [, ...lines] = errorLines(finding.error, shown.size, paint, NO_SOURCE);
      shown.add(key);
      print(`${who}:\n${lines.join('\n')}\n\n`);
    } else {
      print(
        `${who}: ${inBlocks(finding.bytes, finding.blocks)} ${finding.type === 'scan' ? 'unreachable' : 'leaked'}.\n`,
      );
    }
  };
}

export function ingestText({ files }: IngestResult): string {
  const lines = files.flatMap(fileLines);
  const captures = files.flatMap((file) => file.captures);
  if (captures.length > 0) {
    const trace = captures.find(({ kind }) => kind === 'trace');
    const replay = trace ? `, and \`mdtool replay ${trace.id}\` the trace over time` : '';
    const series = files.find(
      ({ file, captures }) => file !== '-' && captures.some((one) => profileOf(one)?.dump === 2),
    );
    const growth = series ? `, and \`mdtool diff ${shellLine([series.file])}\` what grew` : '';
    lines.push('', `Next: \`mdtool report\` shows the details${replay}${growth}.`);
  }
  return lines.map((line) => `${printable(line)}\n`).join('');
}

function fileLines({ file, lines, captures, notes }: IngestedFile): string[] {
  const known = captures.filter(({ isNew }) => !isNew).length;
  let outcome = captures.length === 0 ? 'no captures' : plural(captures.length, 'capture');
  if (known > 0)
    outcome += known === captures.length ? ', already stored: nothing was added' : `, ${known} already stored`;
  return [
    `${file === '-' ? 'standard input' : file}: ${lines === 0 && captures.length > 0 ? '' : `read ${plural(lines, 'line')}, `}found ${outcome}.`,
    ...captures.flatMap(captureLines),
    ...notes.map((note) => `  ${note}`),
  ];
}

function captureLines(capture: IngestedCapture): string[] {
  const owner = processName(capture);
  return [
    `  Capture ${capture.id}, ${profileName(capture) ?? capture.kind}${owner && ` of ${owner}`}: ${findingsOf(capture)}`,
    ...capture.warnings.map((warning) => `    Warning: ${warning}`),
    ...capture.notes.map((note) => `    Note: ${note}`),
  ];
}
