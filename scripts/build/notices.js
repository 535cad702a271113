// The licences of the packages whose code is inside the bundles, which ask to be passed on with it.
import { readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { dist, root } from './paths.js';

const PACKAGE_FOLDER = /^.*node_modules\/(?:@[^/]+\/)?[^/]+/;

export function noticeOf(packageFolder) {
  const folder = path.join(root, packageFolder);
  const { name, version, license } = JSON.parse(readFileSync(path.join(folder, 'package.json'), 'utf8'));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
  if (files.length === 0) throw new Error(`${name} is bundled, but has no licence file to go with it.`);
  const texts = files.map((file) => readFileSync(path.join(folder, file), 'utf8').trim());
  return `${name} ${version} (${license})\n\n${texts.join('\n\n')}\n`;
}

function bundledPackages({ metafile }) {
  const inputs = Object.values(metafile.outputs).flatMap((output) => Object.keys(output.inputs));
  return inputs.flatMap((input) => PACKAGE_FOLDER.exec(input)?.[0] ?? []);
}

export function noticesFile(bundles) {
  const notices = [...new Set(bundles.flatMap(bundledPackages))].sort().map(noticeOf);
  const text = ['The files in cli/ and viewer/ include these packages.\n', ...notices].join(`\n${'-'.repeat(80)}\n`);
  return { path: path.join(dist, 'THIRD-PARTY-NOTICES.txt'), contents: Buffer.from(text) };
}
