import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { openTexts } from '../../dist/src/input/open.js';
import { lossSentence } from '../../dist/src/reports/wording/losses.js';
import { workspace } from '../support/mdtool.js';

export const textOf = async (source) => (await buffer(source.chunks)).toString();

/** All that `openTexts` gives and says, with names relative to the input's folder. */
export async function readAll(name, options = {}) {
  const found = { sources: [], skipped: [], notes: [], progress: [] };
  const relative = (text) => text.replaceAll(path.dirname(name) + path.sep, '').replaceAll(path.sep, '/');
  const sources = openTexts(name, {
    onSkipped: (file, reason) => found.skipped.push(relative(`${file}: ${reason}`)),
    onNote: (note) => found.notes.push(relative(note)),
    onProgress: (...step) => found.progress.push(step),
    ...options,
  });
  for await (const [source, input] of sources) {
    const text = await textOf(source);
    found.sources.push({
      name: relative(source.name),
      head: source.head,
      text,
      damage: input.damage && lossSentence(input.damage),
    });
  }
  return found;
}

export const readBytes = (t, content, options) => readAll(workspace(t, { input: content }).file('input'), options);
