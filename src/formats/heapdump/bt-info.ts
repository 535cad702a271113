import { parseAddress, type Address, type Site } from '../../model/stack.js';

export interface FrameInfo {
  library: string | null;
  elfAddress: Address;
  function: string | null;
  functionOffset: number | null;
  /** For a frame that was printed under the record, all that its line says. */
  site?: Site;
}

// Nothing is escaped and a name can hold braces and quotes, so only the whole of `" 1c} {"` parts two groups.
const BETWEEN_GROUPS = /(?<="\s[0-9a-f]{1,16}\})\s+(?=\{")/;
const GROUP_START = /^\{"(.*?)"\s([0-9a-f]{1,16})\s"/;
const GROUP_END = /"\s([0-9a-f]{1,16})\}$/;

/** Reads what follows `bt_info`: `{"/x/libp.so" 14a2c "take(int)" 1c} {"/x/libp.so" 141c8 "" 0}`. */
export function parseBtInfo(groups: string): FrameInfo[] | null {
  const frames: FrameInfo[] = [];
  for (const group of groups.replace(/ {2,}/g, ' ').split(BETWEEN_GROUPS)) {
    const start = GROUP_START.exec(group);
    const end = GROUP_END.exec(group);
    if (!start || !end || end.index < start[0].length) return null;
    const name = group.slice(start[0].length, end.index);
    frames.push({
      library: start[1] ? detached(start[1]) : null,
      elfAddress: parseAddress(start[2]!),
      function: name ? detached(name) : null,
      functionOffset: name ? parseInt(end[1]!, 16) : null,
    });
  }
  return frames;
}

/** A frame's group as a device writes it, with the space before it. */
export function spellingOf({ library, elfAddress, function: name, functionOffset }: FrameInfo): string {
  return ` {"${library ?? ''}" ${elfAddress.slice(2)} "${name ?? ''}" ${(functionOffset ?? 0).toString(16)}}`;
}

/** A slice would keep its whole line in memory, and these lines run to many kilobytes. */
function detached(slice: string): string {
  return Buffer.from(slice).toString();
}
