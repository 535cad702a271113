/* global document */
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { writeDiff, writeReport } from '../../dist/src/index.js';
import { browse, openPage, withChromium } from '../support/browser.js';
import { exportText, failedScan, log, scan } from '../support/exports.js';
import { root, workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';
import { namedDump } from '../support/samples.js';
import { captureSaying } from '../support/stored-capture.js';

const LONG_NAME = `void gl::Pool<${'std::pair<int, long>, '.repeat(9)}int>::grow(unsigned long)`;
const records = [
  [100, 6, 'libc.so:malloc', 'libgame.so:load', 'app:main'],
  [2, 100, 'libc.so:malloc', `libgl.so:${LONG_NAME}`, 'app:draw', 'app:main'],
  [-200, 1, 'libc.so:malloc', 'libart.so:start'],
];
const example = (name) => path.join(root, 'examples', name);

t.test('in Chromium', requires(withChromium), async (t) => {
  const { file } = workspace(t, {
    dump: namedDump(records),
    later: namedDump([[100, 9, ...records[0].slice(2)], records[1]]),
  });
  const options = { db: file('db'), format: 'html' };
  const captures = [file('dump'), example('logcat.txt'), example('record.txt')];
  const report = await writeReport(captures, { ...options, output: file('report.html') });
  const diff = await writeDiff([file('dump'), file('later')], { ...options, output: file('diff.html') });
  const written = async (name, ...args) => {
    writeFileSync(file(name), await exportText('html', ...args));
    return file(name);
  };
  const { browser, inPage, checkViews } = await browse(t);
  const NAMES = '.rows tbody .link';

  await inPage(
    'the overview leads to an error, and captures can be switched',
    report,
    '',
    async ({ t, page, texts, see }) => {
      t.same(await texts('.priorities h3'), ['Heap buffer overflow', 'Double free', 'Leak: 336 KiB']);
      t.ok((await texts('.bars tbody tr')).includes('libgame.so 600 B 60%'));
      await page.getByRole('link', { name: 'Double free' }).click();
      await see('Freed again at');
      t.same(await texts('[data-linked] h3'), ['First freed at', 'Freed again at']);
      t.same(await texts('.block > :has(i)'), ['rear guard']);
      await page.selectOption('select', '3');
      await page.locator('.timeline canvas').waitFor();
      t.same((await texts('caption')).slice(1), ['Sizes', 'Threads', 'Lifetimes of released blocks']);
      await page.getByRole('link', { name: 'At the peak' }).click();
      await see('In the graph: 1.24 MiB');
      t.notMatch((await texts('main'))[0], 'mdtool replay', 'no command for what the page shows');
    },
  );

  const crashes = [7, 8, 9].map((pid) => ({
    ...{ id: pid, pid, details: { onlyCrashed: true } },
    errors: [{ kind: 'heap-overflow', size: 16, offset: 20, access: 'read', message: '<b>x</b>', failure: ['peek'] }],
  }));
  await inPage(
    'a crash of three processes has one card, with the access marked',
    await written('crashes.html', crashes),
    '',
    async ({ t, page, texts, see }) => {
      t.same(await texts('.priorities h3'), ['Heap buffer overflow, in 3 processes']);
      await page.getByRole('link', { name: 'Heap buffer overflow' }).click();
      await see('Read at');
      await see('The abort message was "<b>x</b>"');
      t.same(await texts('.block > :has(i)'), ['after']);
    },
  );

  await inPage(
    'a zoom narrows the table, survives a reload, and is undone by Back',
    report,
    '#capture=1',
    async ({ t, page, texts, press, see }) => {
      t.same(await texts(NAMES), ['load', 'gl::Pool::grow', 'start']);
      await press('draw 200 B (20%)');
      await page.reload();
      t.same(await texts(NAMES), ['gl::Pool::grow']);
      t.equal(
        (await page.locator('.node').last().boundingBox()).width,
        (await page.locator('.node').first().boundingBox()).width,
      );
      await page.locator('.node', { hasText: 'Pool' }).hover();
      t.match((await texts('.flame-detail'))[0], LONG_NAME);
      await page.goBack();
      await see('In the graph: 1,000 B in 107 blocks.');
    },
  );

  await inPage(
    'search, sort, group, measure, direction and origin',
    report,
    '#capture=1',
    async ({ t, page, texts, press, see }) => {
      await page.fill('input', 'LIBGAME');
      await see('match the search: 600 B in 6 blocks');
      t.same(await texts('.node.match'), ['load 600 B (60%)']);
      await page.fill('input', '');
      await see('In the graph');
      await press('Library');
      await page.click('[data-key=blocks]');
      t.same(await texts(NAMES), ['libgl.so', 'libgame.so', 'libart.so']);
      await page.click('[data-key=blocks]');
      t.same(await texts(NAMES), ['libart.so', 'libgame.so', 'libgl.so']);
      await page.getByRole('group', { name: 'Measure' }).getByText('Blocks').click();
      await press('Bottom-up');
      await press('App');
      await page.reload();
      t.same((await texts('.node')).slice(0, 2), ['All 106 blocks (100%)', 'gl::Pool::grow 100 blocks (94%)']);
      t.same(await texts('tfoot tr'), ['Total of 2 800 B 80% 106 ']);
    },
  );

  await inPage('the graph works by keyboard', report, '#capture=1', async ({ t, page, texts }) => {
    await page.focus('.node[tabindex="0"]');
    for (const key of ['ArrowDown', 'ArrowRight', 'Enter']) await page.keyboard.press(key);
    t.same([await texts(':focus'), await texts(NAMES)], [['start 200 B (20%)'], ['start']]);
    await page.keyboard.press('Escape');
    t.equal((await texts(NAMES)).length, 3);
  });

  await inPage('a diff is coloured by growth', diff, '', async ({ t, page, texts }) => {
    t.match(await texts('.rows tbody tr:visible'), [/^load .*\+300 B \+3$/, /^start ?gone.*-200 B -1$/]);
    const hueOf = (hasText) =>
      page.locator('.node', { hasText }).evaluate((node) => node.style.getPropertyValue('--hue'));
    t.same([await hueOf('load'), await hueOf('start')], ['25', '245']);
  });

  const scans = await written(
    'scans.html',
    [{ ...scan, groups: [{ ...scan.groups[0], contents: '6869' }, scan.groups[1]] }, failedScan],
    { top: 1 },
  );
  await inPage(
    'a scan shows contents, what is kept alive, and what was merged',
    scans,
    '#capture=2&row=0',
    async ({ t, page, texts, press, see }) => {
      t.match((await texts('.details:visible'))[0], /Keeps alive 600 B in 1 block.*68 69 hi/);
      await see('In the graph: 200 B in 2 blocks, and 1.17 KiB kept alive. Two leaks can keep the same block alive');
      await see('are merged under');
      await press('Bytes');
      t.match(await texts('tfoot tr'), [/^Total of 3 1,000 B 100% 5/]);
      await page.selectOption('select', '3');
      await see('Capture the process again');
    },
  );

  const lostTree = { size: 50, stack: ['index'], referencedBytes: 850, referencedBlocks: 17 };
  await inPage(
    'a lost tree opens on what it keeps alive, and what no leak accounts for stays in sight',
    await written('tree.html', [{ ...scan, blocks: 20, groups: [lostTree, { size: 60, stack: ['log'] }] }]),
    '',
    async ({ t, page, texts, see }) => {
      const unlisted = '[only referenced, or not listed] 40 B';
      t.same((await texts('.bars tbody tr')).slice(-3), ['index 900 B 90%', 'log 60 B 6%', `${unlisted} 4%`]);
      await page.getByRole('link', { name: 'Leaks', exact: true }).click();
      await see('In the graph: 150 B in 3 blocks, and 850 B kept alive.');
      t.same(await texts('.node'), ['All 1,000 B (100%)', 'index 900 B (90%)', 'log 60 B (6%)', `${unlisted} (4%)`]);
    },
  );

  await inPage(
    'a process that was not scanned says why, also with errors',
    await written('unscanned.html', [{ errors: log.errors, losses: [{ kind: 'no-exit-checks', count: 1 }] }]),
    '#capture=1&view=memory',
    ({ see }) => see('This one was not checked then, so it may have leaked.'),
  );

  const markup = '</script><!--<script>alert(1)</script><img src=//a.invalid onerror=alert(2)>"&lt;';
  await inPage(
    'text from a capture stays text',
    await written('markup.html', [captureSaying(markup)]),
    '',
    async ({ t, page, texts }) => {
      for (const fragment of [
        '',
        'capture=1&view=errors',
        'capture=1&view=memory&row=0',
        `capture=1&view=memory&zoom=x&by=constructor&q=${encodeURIComponent(markup)}`,
      ]) {
        await page.goto(`${page.url().split('#')[0]}#${fragment}`);
        t.match((await texts('main'))[0], markup);
        t.same([await page.locator('img').count(), await page.locator('script').count()], [0, 2]);
      }
    },
  );

  await t.test('the policy refuses the network', async (t) => {
    const { page } = await openPage(browser, report);
    const refused = page.evaluate(
      () =>
        new Promise((resolve) => {
          document.addEventListener('securitypolicyviolation', (event) => resolve(event.effectiveDirective));
          fetch('data:,').then(
            () => resolve('fetched'),
            () => {},
          );
        }),
    );
    t.equal(await refused, 'connect-src');
  });

  await checkViews([
    `${report}#`,
    `${report}#capture=1&row=1&q=draw`,
    `${report}#capture=2`,
    `${report}#capture=3`,
    `${diff}#`,
    `${scans}#capture=3`,
  ]);
});
