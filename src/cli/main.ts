import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { Config, run, settings, type Interfaces } from '@oclif/core';
import { packageRoot } from '../model/package-root.js';
import { fail, watchOutput } from './failure.js';
import { unknownCommand, wrongUsage } from './usage-error.js';

const BUNDLE = './dist/cli/mdtool.cjs';
const FLAGS_WITHOUT_COMMAND = ['--help', '-h', '--version', '-v', '-V'];

/** Given all this, oclif searches no folder for its settings, commands or plugins. */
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
