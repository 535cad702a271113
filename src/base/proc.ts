// Reads /proc. It may not be mounted, and what it lists may be gone: then there is no text, no link and no entry.
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';

type Process = number | 'self';

function unlessGone<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** `latin1` gives one character for each byte. */
export const readProc = (pid: Process, name: string, encoding: 'utf8' | 'latin1' = 'utf8') =>
  unlessGone(() => readFileSync(`/proc/${pid}/${name}`, encoding));

export const procLink = (pid: Process, name: string) => unlessGone(() => readlinkSync(`/proc/${pid}/${name}`));

export const listProc = (pid: Process, folder: string) => unlessGone(() => readdirSync(`/proc/${pid}/${folder}`)) ?? [];
