// How large the HTML report of a large dump is, and how soon it can be used.
/* global document, requestAnimationFrame */
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { formatBytes } from '../../dist/src/reports/units.js';
import { launchChromium, openPage } from '../../test/support/browser.js';
import { db, generated, removeDb } from '../inputs.js';
import { mdtool, median, run, scratch } from '../measure.js';
import { figure, heading } from '../scoreboard.js';

const OPENINGS = 5;

/** From the start of the navigation to the overview, and on to the flame graph; then for one zoom. */
async function timeSteps(browser, file, liveBytes) {
  const { page, faults } = await openPage(browser, file);
  // Inside the page, since the driver's own searches and waits take longer than the drawing.
  const seconds = await page.evaluate(async () => {
    const painted = () => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    const marks = [];
    for (const selector of ['nav a:last-child', '.node:nth-child(2)', null]) {
      await painted();
      marks.push(performance.now() / 1000);
      if (selector) document.querySelector(selector).click();
    }
    return { overview: marks[0], graph: marks[1], zoom: marks[2] - marks[1] };
  });
  assert.match(await page.locator('[role=status]').textContent(), /under the zoomed box/);
  assert.equal(await page.locator('.node').first().textContent(), `All ${formatBytes(liveBytes)} (100%)`);
  assert.deepEqual(faults, []);
  await page.close();
  return seconds;
}

async function measure(title, kind) {
  heading(`HTML report of a 200,000-record dump, ${title}`);
  const { file, liveBytes } = generated(kind, 200_000);
  const html = scratch(`${kind}.html`);
  removeDb();
  const written = run({ command: mdtool('report', file, '--db', db, '--format', 'html', '--output', html) });
  const browser = await launchChromium();
  const seconds = [];
  try {
    while (seconds.length < OPENINGS) seconds.push(await timeSteps(browser, html, liveBytes));
  } finally {
    await browser.close();
  }
  figure('seconds to ingest and write', written.seconds);
  figure('MB', statSync(html).size / 1e6, { atMost: 10 });
  const typical = (step) => median(seconds.map((opening) => opening[step]));
  figure('seconds until the overview', typical('overview'));
  figure('seconds until the flame graph', typical('graph'), { atMost: 2 });
  figure('seconds for a zoom', typical('zoom'));
}

export const page = () => measure('with shared stacks', 'heapdump');
export const mergedPage = () => measure('with no two stacks alike', 'scattered');
