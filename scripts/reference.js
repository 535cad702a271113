// usage: npm run reference     Writes docs/reference.md from the commands' own help.
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { stripVTControlCharacters } from 'node:util';
import { bundleFile, root } from './build/paths.js';

const INTRODUCTION = `# Command reference

\`npm run reference\` writes this page from what \`mdtool help COMMAND\` prints. [Commands](commands.md) has what they
share.`;

export async function referenceText() {
  const { default: Help, loadConfig } = createRequire(import.meta.url)(bundleFile);
  const config = await loadConfig();
  const help = new Help(config, { maxWidth: 100 });
  const commands = help.sortedCommands;
  const contents = commands.map((command) => `- [\`${command.id}\`](#${command.id}): ${help.summary(command)}`);
  const sections = commands.map(
    (command) => `## ${command.id}\n\n${help.summary(command)}\n\n\`\`\`text\n${help.formatCommand(command)}\n\`\`\``,
  );
  return stripVTControlCharacters(`${[INTRODUCTION, contents.join('\n'), ...sections].join('\n\n')}\n`);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(path.join(root, 'docs/reference.md'), await referenceText());
}
