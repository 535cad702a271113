// usage: npm run reference     Rewrites the last section of docs/reference/commands.md from the commands' own help.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { stripVTControlCharacters } from 'node:util';
import { bundleFile, root } from './build/paths.js';

const page = path.join(root, 'docs/reference/commands.md');

/** What stands above this heading is not generated, and is kept. */
const HEADING = '## Every command';
const NOTE = '`npm run reference` writes this section from what `mdtool help COMMAND` prints.';

export async function referenceText() {
  const { default: Help, loadConfig } = createRequire(import.meta.url)(bundleFile);
  const config = await loadConfig();
  const help = new Help(config, { maxWidth: 100 });
  const commands = help.sortedCommands;
  const contents = commands.map((command) => `- [\`${command.id}\`](#${command.id}): ${help.summary(command)}`);
  const sections = commands.map(
    (command) => `### ${command.id}\n\n${help.summary(command)}\n\n\`\`\`text\n${help.formatCommand(command)}\n\`\`\``,
  );
  const [kept] = readFileSync(page, 'utf8').split(HEADING);
  return stripVTControlCharacters(`${[kept + HEADING, NOTE, contents.join('\n'), ...sections].join('\n\n')}\n`);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(page, await referenceText());
}
