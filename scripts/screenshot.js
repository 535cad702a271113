// Makes docs/report.png, the README's picture, from the files in examples/.
import { mkdirSync, rmSync } from 'node:fs';
import { writeReport } from '../dist/src/index.js';
import { launchChromium, openPage } from '../test/support/browser.js';
import { root } from './build/paths.js';

process.chdir(root);
const out = 'out/screenshot';
rmSync(out, { recursive: true, force: true });
mkdirSync(out, { recursive: true });

const captures = ['examples/logcat.txt', 'examples/heap.txt', 'examples/record.txt'];
const html = await writeReport(captures, { db: `${out}/db`, format: 'html', output: `${out}/report.html` });
const browser = await launchChromium();
const { page } = await openPage(browser, html, {
  fragment: '#capture=2&row=0',
  viewport: { width: 1100, height: 800 },
});
await page.screenshot({ path: 'docs/report.png' });
await browser.close();
