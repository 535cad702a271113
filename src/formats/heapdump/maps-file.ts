// A copy of /proc/PID/maps or smaps, which gives libraries to a dump that has no maps of its own.
import { DEVICE_COMMANDS } from '../../debug-options/device-commands.js';
import type { TextInput } from '../../input/text-input.js';
import { isBoundary, isFiller, plainLine } from '../decoration.js';
import { MemoryMap, parseMapping, type Mapping } from './maps.js';

export interface MapsFile {
  name: string;
  mappings: Mapping[];
}

/** Far more than the 65,530 mappings of a process take, even as smaps. */
const MAX_BYTES = 1 << 27;
const SAMPLED_LINES = 20;
const LINE_END = /[\r\n]+/;
const SMAPS_FIELD = /^(?:\w+: +\d+(?: kB)?|(?:VmFlags|Name):.*|MAPS|END)$/;

export const NO_MAPS_NOTE =
  'The dump has no maps, so its frames lack their library. ' +
  `While the same process runs, run \`${DEVICE_COMMANDS.becomeRoot}\` and \`${DEVICE_COMMANDS.saveMaps}\`, ` +
  'then name both files: `mdtool report DUMP maps.txt`.';

/** Null if any line is neither a mapping nor what stands around them in a paste. */
function mappingsIn(lines: string[]): Mapping[] | null {
  const mappings: Mapping[] = [];
  for (const raw of lines) {
    const line = plainLine(raw).replace(/^[> ]+/, '');
    const mapping = parseMapping(line);
    if (mapping) mappings.push(mapping);
    else if (!isFiller(line) && !isBoundary(line) && !SMAPS_FIELD.test(line)) return null;
  }
  return mappings.length > 0 ? mappings : null;
}

export const beginsLikeMaps = (head: string) => mappingsIn(head.split(LINE_END, SAMPLED_LINES)) !== null;

/** Null for any other text, of which it mostly reads only the head. */
export async function readMapsFile(source: TextInput): Promise<MapsFile | null> {
  if (!beginsLikeMaps(source.head)) return null;
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of source.chunks) {
    if ((bytes += chunk.length) > MAX_BYTES) return null;
    chunks.push(chunk);
  }
  const mappings = mappingsIn(Buffer.concat(chunks).toString().split(LINE_END));
  return mappings && { name: source.name, mappings };
}

/** Of one or more files, the one that has code at most of `pcs`. Else the reason why none will do. */
export function chooseMaps(pcs: bigint[], files: MapsFile[]): MapsFile | string {
  const fits = files.map((file) => {
    const code = new MemoryMap(file.mappings.filter(({ permissions }) => permissions[2] === 'x'));
    const sites = pcs.map((pc) => code.siteOf(pc, undefined));
    const places = sites.map(({ library, pc }) => `${library ?? ''} ${pc}`).join('\n');
    return { file, places, covered: sites.filter(({ library }) => library !== null).length };
  });
  const best = fits.reduce((most, fit) => (fit.covered > most.covered ? fit : most));
  const { name } = best.file;
  if (2 * best.covered <= pcs.length)
    return `${name} has code at only ${best.covered} of its ${pcs.length} addresses, so it is likely another process's.`;
  const rival = fits.find(({ covered, places }) => covered === best.covered && places !== best.places);
  return rival ? `both ${name} and ${rival.file.name} fit it, and they disagree. Name only one.` : best.file;
}
