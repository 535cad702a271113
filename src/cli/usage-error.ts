// Wrong usage gets a line on what is wrong, the likely fix, and where the help is.
import { existsSync } from 'node:fs';
import { stripVTControlCharacters } from 'node:util';
import type { Command, Config } from '@oclif/core';
import { closest, distance } from 'fastest-levenshtein';
import { maxTyposIn } from '../model/typos.js';
import { UserError } from '../model/user-error.js';

/** What oclif's parser adds to an error: the flags that it does not know, or the arguments that it lacks. */
interface ParseError extends Error {
  flags?: string[];
  args?: (string | { name: string; description: string })[];
}

function nearest(word: string, names: string[]): string | undefined {
  const plain = word.toLowerCase();
  const name = closest(plain, names);
  const isNear = distance(plain, name) <= maxTyposIn(plain);
  return names.find((longer) => plain.length > 2 && longer.startsWith(plain)) ?? (isNear ? name : undefined);
}

export function unknownCommand(word: string, config: Config): UserError {
  const name = nearest(word.replace(/^-+/, ''), [...config.commandIDs, 'version']);
  let hint = '';
  if (name === 'version') hint = ' Did you mean --version?';
  else if (word.startsWith('-') && name !== 'help') hint = ' Flags go after the command.';
  else if (name !== undefined) hint = ` Did you mean ${name}?`;
  else if (existsSync(word)) hint = ` Did you mean \`mdtool report ${word}\`?`;
  return new UserError(`There is no command "${word}".${hint}\n\`mdtool --help\` lists the commands.`);
}

function problemOf({ message, flags: [unknown] = [], args: [missing] = [] }: ParseError, command: Command.Loadable) {
  if (unknown !== undefined) {
    const flag = unknown.replace(/=.*/s, '');
    const name = nearest(flag.replace(/^-+/, ''), [...Object.keys(command.flags), 'help']);
    return `${command.id} has no flag ${flag}.${name === undefined ? '' : ` Did you mean --${name}?`}`;
  }
  if (typeof missing === 'object') return `${command.id} needs ${missing.name.toUpperCase()}. ${missing.description}`;
  return stripVTControlCharacters(message)
    .replace(/^The following errors? occurred:|See more help with --help$/g, '')
    .replace(/^Parsing (\S+)/, '$1:')
    .replace(/\s+/g, ' ')
    .trim();
}

export function wrongUsage(error: ParseError, command: Command.Loadable): UserError {
  return new UserError(`${problemOf(error, command)}\n\`mdtool ${command.id} --help\` shows its usage, with examples.`);
}
