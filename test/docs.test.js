import { existsSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import MarkdownIt from 'markdown-it';
import t from 'tap';
import { root } from './support/mdtool.js';

const docs = readdirSync(path.join(root, 'docs'), { recursive: true })
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);
const textOf = (page) => readFileSync(path.join(root, page), 'utf8');
const tokensOf = (page) => new MarkdownIt().parse(textOf(page), {});

const linksOf = (page) =>
  tokensOf(page).flatMap(({ children }) =>
    (children ?? []).flatMap((token) => token.attrGet('href') ?? token.attrGet('src') ?? []),
  );

/** As GitHub spells them. */
const anchorsOf = (page) =>
  tokensOf(page)
    .filter((_, index, tokens) => tokens[index - 1]?.type === 'heading_open')
    .map(({ content }) =>
      content
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );

function isDead(page, link) {
  const [file, anchor] = link.split('#');
  const target = file ? path.join(path.dirname(page), file) : page;
  return !existsSync(path.join(root, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
}

t.test('no link is dead', async (t) => {
  for (const page of ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', ...docs]) {
    t.same(
      linksOf(page).filter((link) => !link.startsWith('https:') && isDead(page, link)),
      [],
      page,
    );
  }
});

t.test('the README leads to the index, and the index to every page', async (t) => {
  const index = 'docs/README.md';
  t.ok(linksOf('README.md').includes(index));
  const links = [index, ...linksOf(index).map((link) => path.join('docs', link.split('#')[0]))];
  t.same(
    docs.filter((page) => !links.includes(page)),
    [],
  );
});

t.test('a page that the code names exists', async (t) => {
  const named = ['src', 'commands', 'native', 'schemas', 'scripts']
    .flatMap((folder) => readdirSync(path.join(root, folder), { recursive: true }).map((name) => `${folder}/${name}`))
    .filter((file) => path.extname(file) !== '')
    .flatMap((file) => textOf(file).match(/\bdocs\/[\w/-]+\.md/g) ?? []);
  t.ok(named.length > 0);
  t.same(
    named.filter((page) => !docs.includes(page)),
    [],
  );
});
