// The frames of a capture's stacks, and their names.
import type { Capture } from '../../model/capture.js';
import { framesOfSite, NO_PC, NO_STACK, type Frame, type SiteId, type StackId } from '../../model/stack.js';

/** Every frame asks, and there are few libraries. */
const libraryNames = new Map<string, string>();

/** A library without its install path: `/data/app/~~x==/base.apk!libp.so` gives `libp.so`. */
export function libraryName(library: string): string {
  let name = libraryNames.get(library);
  if (name === undefined) {
    const file = library.replace(/ \(deleted\)$/, '').replace(/^\[anon:.*(\/.+)\]$/, '$1');
    name = file.slice(Math.max(file.lastIndexOf('/'), file.lastIndexOf('!')) + 1) || library;
    libraryNames.set(library, name);
  }
  return name;
}

/** Removes what a compiler adds to its copies of a function: `.isra.0`, `.llvm.8812`, ` [clone .cold]`. */
export function withoutCloneSuffix(name: string): string {
  return name.replace(/ \[clone \..*| \(\.\w.*|\.(?:isra|constprop|part|cold|llvm|lto_priv|__uniq)\b[\w.]*$/, '');
}

/** `std::vector<std::pair<int, int> >::at` gives `std::vector<…>::at`. */
export function withoutTemplateArguments(name: string): string {
  let depth = 0;
  let kept = '';
  // The brackets in `operator<<` and `->` enclose nothing.
  for (const token of name.split(/(operator(?:<=>|<<?=?|>>?=?)|->|[<>])/)) {
    if (token === '<') kept += depth++ === 0 ? '<…>' : '';
    else if (token === '>' && depth > 0) depth--;
    else if (depth === 0) kept += token;
  }
  return kept;
}

/** Removes the return type and all arguments: `void ns::Box<int>::put(int)` gives `ns::Box::put`. */
export function qualifiedName(signature: string): string {
  const [name = ''] = withoutTemplateArguments(withoutCloneSuffix(signature))
    .replaceAll('<…>', '')
    .replaceAll('(anonymous namespace)', '{anonymous}')
    .split('(', 1);
  const operator = name.search(/\boperator\b/);
  return name.slice(name.lastIndexOf(' ', operator < 0 ? name.trimEnd().length - 1 : operator) + 1).trimEnd();
}

export const libraryOf = ({ library }: Frame) => (library === null ? '(unknown library)' : libraryName(library));

/** What all frames of one function have in common. With no name, that is the address. */
export function functionOf(frame: Frame): string {
  if (frame.function !== null) return withoutCloneSuffix(frame.function);
  if (frame.library === null) return frame.pc;
  return frame.pc === NO_PC ? libraryOf(frame) : `${libraryOf(frame)}+${frame.pc}`;
}

/** Expands a capture's stacks on demand. Stacks share their frame objects, so a frame can be a cache's key. */
export class FrameTable {
  private readonly bySite: (Frame[] | undefined)[];

  constructor(private readonly capture: Pick<Capture, 'sites' | 'tree'>) {
    this.bySite = new Array<Frame[] | undefined>(capture.sites.length);
  }

  ofSite(site: SiteId): Frame[] {
    return (this.bySite[site] ??= framesOfSite(this.capture.sites[site]!));
  }

  ofStack(stack: StackId): Frame[] {
    const frames: Frame[] = [];
    const { parents, sites } = this.capture.tree;
    for (let node = stack; node !== NO_STACK; node = parents[node]!)
      for (const frame of this.ofSite(sites[node]!)) frames.push(frame);
    return frames;
  }
}
