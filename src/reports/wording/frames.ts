import { libraryName, withoutTemplateArguments } from '../../analysis/names.js';
import { NO_PC, type Frame } from '../../model/stack.js';

const LONG_NAME = 100;

function readableName(name: string): string {
  const plain = name.replace(/\bstd::__(?:1|ndk1|cxx11)::/g, 'std::');
  if (plain.length <= LONG_NAME) return plain;
  // The outer brackets of Rust's `<Type as Trait>::method` hold the name itself.
  const opening = /^<*/.exec(plain)![0];
  return opening + withoutTemplateArguments(plain.slice(opening.length));
}

/** What ran, and where it is. A frame with no name is known by its address alone. */
export function describeFrame({ pc, library, function: name, file, line }: Frame): { name: string; place: string } {
  const address = library === null ? pc : `${libraryName(library)}${pc === NO_PC ? '' : `+${pc}`}`;
  const source = file !== null && line !== null ? `${file}:${line}` : file;
  return name === null
    ? { name: address, place: source ?? '' }
    : { name: readableName(name), place: source ?? (address === NO_PC ? '' : address) };
}
