// The views of heap snapshots and traces, on pages made from a real program.
import { readFileSync } from 'node:fs';
import t from 'tap';
import { heap, writeDiff, writeReport } from '../../dist/src/index.js';
import { heapSeries } from '../../dist/src/operations/heap.js';
import { browse, withChromium } from '../support/browser.js';
import { attaching, startTarget } from '../support/live-target.js';
import { workspace } from '../support/mdtool.js';
import { compile, shimFor } from '../support/native.js';

t.test('in Chromium', attaching(withChromium), async (t) => {
  const { file, mdtool } = workspace(t);
  const program = await compile('growing_server.cpp');
  const written = (name, format = 'html') =>
    writeReport([], { db: file(name), format, output: file(`${name}.${format}`) });

  const env = { LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: 'backtrace' };
  await heap((await startTarget(t, program, ['map'], env)).pid, { db: file('snapshot'), contents: true });
  const snapshot = await written('snapshot');

  const { pid, child, printed } = await startTarget(t, program, ['singleton']);
  for await (const { growth } of heapSeries(pid, { db: file('series'), everyMs: 1, count: 3 })) {
    child.stdin.write('\n');
    await printed(new RegExp(`(grown\n){${growth.snapshots.length}}`));
  }
  const series = await written('series');
  const diff = await writeDiff([1, 3], { db: file('series'), format: 'html', output: file('diff.html') });

  mdtool(['run', '--db', file('trace'), '--options', 'backtrace record_allocs', '--', await compile('two_phases.c')]);
  const trace = await written('trace');

  mdtool(['run', '--db', file('remainder'), '--', await compile('run_growth.c'), 'large']);
  const remainder = await written('remainder');

  const { inPage, checkViews } = await browse(t);
  const ROWS = '.outline tbody .link';

  await inPage(
    'a snapshot opens as its text does, and leads to a holder',
    snapshot,
    '',
    async ({ t, page, texts, see }) => {
      const text = readFileSync(await written('snapshot', 'text'), 'utf8').replace(/\s+/g, ' ');
      const [headline] = await texts('h1');
      t.match(headline, /resident, \d+% of it held by the global app::session_cache: .*\.$/);
      t.equal(text.slice(0, headline.length), headline);
      t.equal((await texts('caption'))[0], `Resident: ${headline.split(' resident')[0]}`, 'the parts add up');
      await page.getByRole('link', { name: 'app::session_cache' }).click();
      await see('In the zoomed box');
      t.match(await texts(ROWS), ['app::session_cache', '4,194 linked objects (72 B each)', /^4,194 strings/]);
      await see('text: "session xxxx');
      await page.getByRole('button', { name: '4,194 linked objects (72 B each)' }).click();
      await page.reload();
      t.match((await texts('.details:visible'))[0], /295 KiB in 4,194 blocks allocated at .*RememberSessions/);
    },
  );

  await inPage(
    'holders work by keyboard, and can be searched',
    series,
    '#capture=1&view=holders',
    async ({ t, page, texts, press, see }) => {
      await page.focus('.node[tabindex="0"]');
      for (const key of ['ArrowDown', 'ArrowDown', 'ArrowDown', 'Enter']) await page.keyboard.press(key);
      t.match(await texts(ROWS), [/^array/, '12,582 Texture (3.91 KiB each)']);
      await page.keyboard.press('Escape');
      t.match(await texts(':focus'), [/^Renderer 48\.\d MiB/]);
      await page.fill('input', 'TEXTURE');
      await see(/matches the search: 48\.\d MiB in 12,582 blocks/);
      await press('Blocks');
      t.match(await texts('.node.match'), [/^12,582 Texture 12,582 blocks/]);
    },
  );

  await inPage(
    'a series is one timeline, which the keyboard can read',
    series,
    '',
    async ({ t, page, texts, press, see }) => {
      t.match(await texts('h1'), [/^In 3 snapshots .* held by the global app::the_renderer, and it grew every time/]);
      await page.getByRole('link', { name: 'Captures 1 to 3: 3 heap snapshots' }).click();
      await see('The holders that changed');
      await page.locator('.timeline canvas').waitFor();
      const legend = await texts('.legend tr');
      t.match(legend[0], /^app::the_renderer ?grew every time 48\.\d MiB/);
      t.match(legend.at(-1), /^Resident size ?grew every time 5\d\.\d MiB/);
      await page.getByRole('slider').press('ArrowLeft');
      t.match((await texts('.legend'))[0], /^Capture 2, after .* ?grew every time 32\.\d MiB/);
      await page.getByRole('slider').hover({ position: { x: 90, y: 100 } });
      await see('Capture 1, at the start');
      await press('Resident only');
      t.match((await texts('.legend tr'))[0], /^Live blocks/);
    },
  );

  await inPage('a diff of snapshots lists whole paths', diff, '', async ({ t, texts }) => {
    t.match((await texts('.rows tbody tr'))[0], /^Texture .* ← Renderer ← app::the_renderer .* \+8,388$/);
  });

  await inPage('a trace opens on its peak, divided by owner', trace, '', async ({ t, page, texts, see }) => {
    t.same(await texts('h1'), ['3.00 MiB in 3 blocks live at the peak.']);
    t.same(await texts('.priorities h3'), ['At the peak: 2.00 MiB', 'At the peak: 1.00 MiB']);
    await see('Nothing was live at the end.');
    t.same((await texts('.legend tr')).slice(0, 3), [
      'decode 2.00 MiB 67%',
      'read_input 1.00 MiB 33%',
      'write_output 0 B ',
    ]);
    await page.locator('.legend').getByRole('link', { name: 'read_input' }).click();
    await see('match the search: 1.00 MiB in 1 block');
  });

  await inPage("a run's reachable remainder shows its stacks", remainder, '', async ({ t, page, texts, see }) => {
    await page.getByRole('link', { name: 'Still reachable' }).click();
    await see('1.95 MiB in 500 blocks (80%)');
    t.match((await texts('.stack .blame'))[0], /^remember .*calloc\(1, sizeof \*entry\)/);
  });

  await checkViews([
    `${remainder}#capture=2&view=reachable`,
    `${snapshot}#capture=1&row=2&q=strings`,
    `${series}#`,
    `${series}#capture=3`,
  ]);
});
