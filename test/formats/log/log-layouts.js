// The ways in which a log is written down, and what happens to the text afterwards.
const timeOf = ({ milliseconds }) => `05-14 09:41:07.${milliseconds}`;
const linesOf = ({ message }) => message.trimEnd().split('\n');
const pad = (id) => String(id).padStart(5);

const layout = (hasPid, linesOfEntry) => ({ hasPid, write: (entries) => entries.flatMap(linesOfEntry) });
const prefixed = (hasPid, prefix, suffix = () => '') =>
  layout(hasPid, (entry) => linesOf(entry).map((line) => prefix(entry) + line + suffix(entry)));
const continued = (hasPid, header, indent) =>
  layout(hasPid, (entry) =>
    linesOf(entry).map(
      (line, index) => (index === 0 ? header(entry) : ' '.repeat(indent ?? header(entry).length)) + line,
    ),
  );

/** Android Studio's layouts with every choice of hidden columns. */
function withColumnsHidden(name, columns, indent) {
  const names = Object.keys(columns);
  return Array.from({ length: 1 << names.length }, (_, bits) => {
    const shown = names.filter((_, index) => bits & (1 << index));
    const header = (entry) => shown.map((column) => columns[column](entry)).join('');
    return [`${name}: ${shown.join()}`, continued(shown.includes('ids'), header, indent)];
  });
}

export const layouts = Object.fromEntries([
  ['threadtime', prefixed(true, (e) => `${timeOf(e)} ${pad(e.pid)} ${pad(e.tid)} E ${e.tag.padEnd(8)}: `)],
  ['brief', prefixed(true, (e) => `E/${e.tag.padEnd(8)}(${pad(e.pid)}): `)],
  ['time', prefixed(true, (e) => `${timeOf(e)} E/${e.tag.padEnd(8)}(${pad(e.pid)}): `)],
  ['thread', prefixed(true, (e) => `E(${pad(e.pid)}:${pad(e.tid)}) `)],
  [
    'process',
    prefixed(
      true,
      (e) => `E(${pad(e.pid)}) `,
      (e) => `  (${e.tag})`,
    ),
  ],
  ['tag', prefixed(false, (e) => `E/${e.tag.padEnd(8)}: `)],
  ['raw', prefixed(false, () => '')],
  ['stderr', continued(false, (e) => `${e.tag}: `, 0)],
  [
    'long',
    layout(true, (e) => [`[ ${timeOf(e)} ${pad(e.pid)}:${pad(e.tid)} E/${e.tag.padEnd(8)} ]`, ...linesOf(e), '']),
  ],
  ...withColumnsHidden('Studio', {
    time: (e) => `2024-${timeOf(e)} `,
    ids: (e) => `${pad(e.pid)}-${String(e.tid).padEnd(5)} `,
    tag: (e) => e.tag.padEnd(24),
    app: () => 'com.example.app'.padEnd(36),
    level: () => ' E  ',
  }),
  ...[
    ['all', true, (e) => `2021-${timeOf(e)} ${e.pid}-${e.tid}/com.example.app E/${e.tag}: `],
    ['no time', true, (e) => `${e.pid}-${e.tid}/? E/${e.tag}: `],
    ['no package', true, (e) => `${timeOf(e)} ${e.pid}-${e.tid} E/${e.tag}: `],
    ['no ids', false, (e) => `${timeOf(e)} com.example.app E/${e.tag}: `],
    ['no tag', true, (e) => `${timeOf(e)} ${e.pid}-${e.tid}/com.example.app E: `],
  ].map(([name, hasPid, header]) => [`old Studio: ${name}`, continued(hasPid, header, 4)]),
]);

export function studioExportOf(entries) {
  const logcatMessages = entries.map(({ pid, tid, tag, milliseconds, message }) => ({
    header: { logLevel: 'ERROR', pid, tid, tag, timestamp: { seconds: 1715679667, nanos: milliseconds * 1e6 } },
    message,
  }));
  return JSON.stringify({ metadata: {}, logcatMessages }, null, 2).replaceAll('<', '\\u003c');
}

const each = (change) => (lines) => lines.map(change);
const html = (line) =>
  line.replace(/[&<>"'+]/g, (mark) => ({ '&': '&amp;', '<': '&lt;', '>': '&gt;' })[mark] ?? `&#${mark.charCodeAt(0)};`);

export const decorations = {
  none: (lines) => lines,
  quoted: each((line) => `> > ${line}`),
  'hash comment': each((line) => `# ${line}`),
  'slash comment': each((line) => `// ${line}`),
  'block comment': each((line) => `/* ${line} */`),
  diff: each((line) => `+${line}`),
  'inline code': each((line) => `\`${line}\``),
  table: each((line) => `| ${line} |`),
  'JSON strings': each((line) => `  ${JSON.stringify(line)},`),
  'Markdown escapes': each((line) => line.replace(/[*_#+[\]<>()]/g, '\\$&')),
  'in a bug report': (lines) => [
    'It dies, see below:',
    '```',
    '$ adb logcat | grep malloc',
    ...lines,
    '```',
    'Any idea?',
  ],
  'grep -n': each((line, index) => `${index + 1}${index % 3 ? '-' : ':'}${line}`),
  'grep -rn -C': (lines) =>
    lines.flatMap((line, index) =>
      index % 5 ? `logs/run-2.txt-${index}-${line}` : ['--', `logs/run-2.txt:${index}:${line}`],
    ),
  'grep --color': each((line) => line.replace(/alloc|ALLOC|trace|reach/g, '\x1b[01;31m\x1b[K$&\x1b[m\x1b[K')),
  'cat -n': each((line, index) => `${String(index + 1).padStart(6)}\t${line}`),
  'GitHub Actions': each((line, index) => `test\tRun the tests\t2024-05-14T09:41:08.${1000000 + index}Z ${line}`),
  Jenkins: each((line) => `[2024-05-14T09:41:08.123Z] [emulator] ${line}`),
  'job name': each((line) => `[device tests] ${line}`),
  Compose: each((line) => `emulator_1  | ${line}`),
  HTML: each((line) => `<span class="line">${html(line).replaceAll(' ', '&nbsp;')}</span><br>`),
  'HTML on one line': (lines) => [`<p>${lines.map(html).join('<br/>')}</p>`],
  color: each((line) => `\x1b[38;5;196m${line}\x1b[0m`),
  'color without escapes': each((line) => `[31m${line}[0m`),
  'no-break spaces': each((line) => line.replaceAll(' ', '\u00a0')),
  tabs: each((line) => line.replace(/ {2,}/g, '\t')),
  'collapsed spaces': each((line) => line.replace(/ +/g, ' ').trim()),
  indented: each((line) => `    ${line}  `),
  'CR CR LF': each((line) => `${line}\r\r`),
  'CR alone': (lines) => [lines.join('\r')],
  NULs: each((line) => `\0\0${line}\0`),
  'blank lines': each((line) => `${line}\n`),
  'no blank lines or banners': (lines) => lines.filter((line) => line !== '' && !line.includes('***')),
};

export const hardWrapped = (lines, width) =>
  lines.flatMap((line) => line.match(new RegExp(`.{1,${width}}`, 'g')) ?? '');

export const wordWrapped = (lines, width) =>
  lines.flatMap((line) =>
    (line.match(new RegExp(`.{1,${width}}(?: |$)|\\S+`, 'g')) ?? ['']).map((piece) => piece.trimEnd()),
  );
