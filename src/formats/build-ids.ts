import type { Site } from '../model/stack.js';

/** `Build id of /usr/lib/libc.so.6: 79005c16`, which the shim writes into logs, dumps and stack files. */
export const BUILD_ID_LINE = String.raw`Build id of (.{1,4096}): ([\da-fA-F]{2,256})`;
const WHOLE_LINE = new RegExp(`^${BUILD_ID_LINE}$`);

/** Frame lines lose their runs of white space, and the other places do not. */
const keyOf = (path: string) => path.replace(/\s+/g, ' ');

/** The build id of each library of one process. */
export class BuildIds {
  private readonly byPath = new Map<string, string>();

  set(path: string, buildId: string): void {
    this.byPath.set(keyOf(path), buildId.toLowerCase());
  }

  /** False if the line gives no build id. */
  read(line: string): boolean {
    const match = WHOLE_LINE.exec(line);
    if (match) this.set(match[1]!, match[2]!);
    return match !== null;
  }

  /** The site with its library's build id, or the same object if there is nothing to add. */
  identify(site: Site): Site {
    if (this.byPath.size === 0 || site.library === null || site.buildId !== null) return site;
    const buildId = this.byPath.get(keyOf(site.library));
    return buildId === undefined ? site : { ...site, buildId };
  }
}

/** For a digest: two builds can give the same frames. */
export const buildIdsOf = (sites: Site[]) => sites.map(({ buildId }) => buildId ?? '').join('');
