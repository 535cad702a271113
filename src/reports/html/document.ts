import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { packageRoot } from '../../base/paths.js';
import { printable, printableJson } from '../../base/printable.js';
import type { PageData } from './page-data.js';

/** JSON with no `<` in it, so that no `</script>` or `<!--` of a capture reaches the HTML parser. */
export const scriptJson = (value: unknown) => printableJson(value).replaceAll('<', '\\u003c');

export const packedBytes = (value: unknown) => Buffer.byteLength(scriptJson(value)) + 1;

// One file that holds the viewer, its styles and the data, under a policy that lets nothing else load or run.

/** What the stacks of a page may take. With the viewer and the last row of each heap, it stays under 10 MB. */
export const BUDGET_BYTES = 8_500_000;

const bundled = (name: string) => readFileSync(new URL(`dist/viewer/${name}`, packageRoot), 'utf8');
const allowing = (text: string) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
const escape = (text: string) => printable(text).replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

export function* documentOf(data: PageData): Iterable<string> {
  const [script, style] = [bundled('main.js'), bundled('main.css')];
  const policy = [
    "default-src 'none'",
    `script-src ${allowing(script)}`,
    `style-src ${allowing(style)}`,
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "require-trusted-types-for 'script'",
  ];
  const verdict = escape(data.verdict.text);
  yield `<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy.join('; ')}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>mdtool: ${verdict}</title>
<style>${style}</style></head>
<body><main tabindex="-1"><h1>${verdict}</h1>
<p>The rest of this report needs JavaScript. Save the file, and open it in a browser.</p></main>
<script type="application/json" id="data">`;
  yield scriptJson(data);
  yield `</script>\n<script>${script}</script>\n</body></html>\n`;
}
