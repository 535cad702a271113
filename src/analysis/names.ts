import { NO_PC, type Frame } from '../model/stack.js';

/** A library without its install path: `/data/app/~~x==/base.apk!libp.so` gives `libp.so`. */
export function libraryName(library: string): string {
  const file = library.replace(/ \(deleted\)$/, '');
  return file.slice(Math.max(file.lastIndexOf('/'), file.lastIndexOf('!')) + 1) || library;
}

/** Less what a compiler adds to its copies of a function: `.isra.0`, `.llvm.8812`, ` [clone .cold]`. */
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

/** Less the return type and all arguments: `void ns::Box<int>::put(int)` gives `ns::Box::put`. */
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
