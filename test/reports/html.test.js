import t from 'tap';
import { captureSaying, render } from '../support/stored-capture.js';

t.test('the page holds the findings, and loads nothing', async (t) => {
  const page = render('html', [{ errors: [{ kind: 'rear-guard' }], groups: [{ stack: ['malloc', 'load()'] }] }]);
  t.match(page, '<h1 class="errors">1 memory error and 8 B leaked in 1 block.</h1>');
  t.match(page, /<li class="blame"[^>]*>load\(\)/);
  t.match(page, `content="default-src 'none';`);
  t.notMatch(page, /<script|<link|src=|url\(|https?:/);
});

t.test('text from a capture stays text', async (t) => {
  const capture = captureSaying('"><img x=`<img>`>');
  const page = render('html', [capture, capture]);
  t.notMatch(page, '<img');
  t.match(page, 'title="&#34;&#62;&#60;img');
});
