import { printable } from '../../base/printable.js';
import type { SymbolCoverage, Symbolization } from '../../model/documents.js';
import { formatBytes, formatCount, plural } from '../units.js';
import { table } from './layout.js';

const SHOWN_LIBRARIES = 10;

function coverageText({ id, source, addresses, named, withLines, unnamed }: SymbolCoverage): string {
  const title = `Capture ${id}, ${printable(source)}`;
  if (addresses === 0) return `${title}: no stacks to name.\n`;
  const all = plural(addresses, 'address', 'addresses');
  const summary = `${title}: ${formatCount(named)} of ${all} named, ${formatCount(withLines)} with lines.\n`;
  if (unnamed.length === 0) return summary;
  const rows = table(
    [{ title: 'Bytes', align: 'right' }, { title: 'Addresses', align: 'right' }, { title: 'Still unnamed' }],
    unnamed
      .slice(0, SHOWN_LIBRARIES)
      .map((row) => [formatBytes(row.bytes), formatCount(row.addresses), row.library ?? '(no known library)']),
  );
  const hidden = unnamed.length - SHOWN_LIBRARIES;
  return `${summary}${rows.replace(/^/gm, '  ')}\n${hidden > 0 ? `  … ${hidden} more, which \`--json\` lists\n` : ''}`;
}

export function symbolizeText({ captures, warnings }: Symbolization): string {
  if (captures.length === 0) return 'No captures to symbolize.\n';
  const coverage = captures.map(coverageText).join('');
  if (!captures.some(({ unnamed }) => unnamed.some(({ library }) => library !== null)))
    return `${coverage}\n\`mdtool report\` shows the names.\n`;
  // A warning gives the reason, which need not be a missing build.
  if (warnings.length > 0) return coverage;
  return `${coverage}\nTo name the rest, pass their unstripped builds with \`--symbols\`, and the APK for libraries inside one.\n`;
}
