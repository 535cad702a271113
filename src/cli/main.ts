// Runs a command. For wrong usage it says what is wrong, the likely fix, and where the help is.

import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { stripVTControlCharacters } from 'node:util';
import { Config, run, settings, type Command, type Interfaces } from '@oclif/core';
import { packageRoot } from '../base/paths.js';
import { mistypedName } from '../base/typos.js';
import { UserError } from '../base/user-error.js';
import { fail, watchOutput } from './exit.js';

const BUNDLE = './dist/cli/mdtool.cjs';
const FLAGS_WITHOUT_COMMAND = ['--help', '-h', '--version', '-v', '-V'];

/** What oclif's parser adds to an error: the flags that it does not know, or the arguments that it lacks. */
interface ParseError extends Error {
  flags?: string[];
  args?: (string | { name: string; description: string })[];
}

function nearest(word: string, names: string[]): string | undefined {
  const plain = word.toLowerCase();

  return names.find((longer) => plain.length > 2 && longer.startsWith(plain)) ?? mistypedName(plain, names);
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

function wrongUsage(error: ParseError, command: Command.Loadable): UserError {
  return new UserError(`${problemOf(error, command)}\n\`mdtool ${command.id} --help\` shows its usage, with examples.`);
}

/** Gives oclif all its settings, so that it searches no folder for settings, commands or plugins. */
export function loadConfig(topicSeparator: ':' | ' ' = ':'): Promise<Config> {
  settings.enableAutoTranspile = false;
  const pjson = JSON.parse(readFileSync(new URL('package.json', packageRoot), 'utf8')) as Interfaces.PJSON;
  pjson.oclif = {
    commands: { strategy: 'explicit', target: BUNDLE, identifier: 'commands' },
    helpClass: BUNDLE,
    additionalHelpFlags: ['-h'],
    additionalVersionFlags: ['-v', '-V'],
    topicSeparator,
  };
  return Config.load({ root: fileURLToPath(packageRoot), pjson, userPlugins: false, devPlugins: false });
}

/** The completion plugin serves PowerShell only with a space, and completes file names in bash only with a colon. */
function topicSeparatorFor([id, ...words]: string[]): ':' | ' ' {
  const needsSpace = words.includes('powershell') || words.includes('script') || process.platform === 'win32';
  return id === 'autocomplete' && needsSpace ? ' ' : ':';
}

async function runCommand(argv: string[]): Promise<void> {
  const config = await loadConfig(topicSeparatorFor(argv));
  const [id = '--help'] = argv;
  const command = config.findCommand(id);
  if (!command && !FLAGS_WITHOUT_COMMAND.includes(id)) throw unknownCommand(id, config);
  try {
    await run(argv, config);
  } catch (error) {
    if (!(error instanceof Error && 'oclif' in error)) throw error;
    throw command ? wrongUsage(error, command) : unknownCommand(argv[1] ?? id, config);
  }
}

export async function main(argv: string[]): Promise<void> {
  watchOutput();
  await runCommand(argv).catch(fail);
}
