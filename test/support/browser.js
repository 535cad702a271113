import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { findProgram } from '../../dist/src/base/paths.js';

export function launchChromium() {
  const executablePath = findProgram('chromium');
  if (!executablePath) throw new Error('This needs a system package: sudo apt-get install chromium');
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
