/* global axe, document, innerWidth */
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import axeCore from 'axe-core';
import { chromium } from 'playwright-core';
import { findProgram } from '../../dist/src/base/paths.js';

// The headless shell is the same engine without the browser's windows, and opens a page in half the time.
const SHELL = 'chromium-headless-shell';
const executablePath = findProgram(SHELL) ?? findProgram('chromium');

/** For `requires`. */
export const withChromium = { [SHELL]: executablePath ?? SHELL };

export function launchChromium() {
  if (!executablePath) throw new Error(`This needs a system package: sudo apt-get install ${SHELL}`);
  return chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
}

/** Opens a file. `faults` gathers console errors, crashes, dialogs, and requests for anything but the file itself. */
export async function openPage(browser, file, { fragment = '', ...options } = {}) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options });
  const url = pathToFileURL(file).href;
  const faults = [];
  page.on('console', (message) => ['error', 'warning'].includes(message.type()) && faults.push(message.text()));
  page.on('pageerror', (error) => faults.push(error.stack));
  page.on('dialog', (dialog) => faults.push(`dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on('request', (request) => request.url().split('#')[0] !== url && faults.push(`request: ${request.url()}`));
  await page.goto(url + fragment);
  return { page, faults };
}

/** Starts a browser for a test. `inPage` runs a subtest in a page, and `checkViews` one for each `FILE#FRAGMENT` and theme. */
export async function browse(t) {
  const browser = await launchChromium();
  t.teardown(() => browser.close());
  const inPage = (name, html, fragment, body, pageOptions) =>
    t.test(name, async (t) => {
      const { page, faults } = await openPage(browser, html, { fragment, ...pageOptions });
      const texts = async (selector) =>
        (await page.locator(selector).allInnerTexts()).map((text) => text.replace(/\s+/g, ' '));
      const press = (label) => page.getByRole('button', { name: label, exact: true }).click();
      const see = (text) => page.getByText(text).first().waitFor();
      await body({ t, page, texts, press, see });
      t.same(faults, [], 'no console error and no request');
      await page.close();
    });
  const checkViews = async (views) => {
    for (const [colorScheme, width] of [
      ['light', 1280],
      ['dark', 360],
    ]) {
      for (const [html, fragment] of views.map((view) => view.split(/(?=#)/))) {
        const name = `${path.basename(html)}${fragment}, ${colorScheme}, is accessible and fits ${width} pixels`;
        await inPage(name, html, fragment, checkView, { colorScheme, viewport: { width, height: 800 } });
      }
    }
  };
  return { browser, inPage, checkViews };
}

async function checkView({ t, page }) {
  await page.evaluate(axeCore.source);
  const { violations } = await page.evaluate(() => axe.run({ preload: false }));
  const serious = violations.filter(({ impact }) => impact === 'serious' || impact === 'critical');
  t.same(
    serious.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
    [],
  );
  t.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
}
