import MarkdownIt from 'markdown-it';
import t from 'tap';
import { exportText, failedScan, log, ODD_NAME, ODD_NAME_PRINTED, scan } from '../../support/exports.js';
import { captureSaying } from '../../support/stored-capture.js';

const parser = new MarkdownIt({ html: true, linkify: true });
const html = async (...args) => parser.render(await exportText('markdown', ...args));
const cells = (page) => [...page.matchAll(/<td.*?>(.*)<\/td>/g)].map(([, cell]) => cell);

t.test('the verdict leads, and errors and leaks name their lines', async (t) => {
  const page = await html([log]);
  t.match(page, /^<h2>mdtool: 1 memory error and 340 B leaked in 4 blocks/);
  t.match(page, 'Double free at 0x7000</strong>: <code>again</code> at <code>src/b.c:9</code>');
  t.same(cells(page), ['1', '300', '3', '<code>load</code> at <code>src/a b.c:12</code>', '2', '40', '1', 'no stack']);
});

t.test('what the table leaves out is accounted for', async (t) => {
  const page = await html([scan], { top: 1 });
  t.same(cells(page).slice(4), ['', '800', '3', 'only referenced, or not listed']);
  t.match(page, 'Not shown: 1 more, with 100 B');
  t.match(await html([failedScan]), /^<h2>mdtool: The scan failed/);
  t.match(await html([]), /^<h2>mdtool: No captures/);
});

t.test("a capture's text makes no markup", async (t) => {
  const tags = (page) => page.match(/<(?!\/?code>)[^>]*>/g);
  const page = await html([captureSaying(ODD_NAME)]);
  t.same(tags(page), tags(await html([captureSaying('a'.repeat(ODD_NAME.length))])));
  const printed = parser.utils.escapeHtml(ODD_NAME_PRINTED);
  t.match(cells(page)[3], `<code>${printed}</code>`);
  t.match(page.replace(/<\/?code>/g, ''), `Warning:</strong> ${printed}`);
  t.notMatch(page.replace(/<code[^]*?<\/code>/g, ''), '@all', 'mentions nobody');
});
