import { blameOf } from '../analysis/blame.js';
import type { CaptureHead, ErrorReport } from '../model/report.js';
import type { Frame } from '../model/stack.js';
import { STYLE } from './html-style.js';
import type { ReportFormat } from './report-format.js';
import { sectionsOf, type BlockList, type Section, type ShownLeak } from './section.js';
import { printable } from './terminal.js';
import { contextOf, NO_CAPTURES_ADVICE } from './wording/advice.js';
import { contentsPicture, damagePicture } from './wording/bytes.js';
import { errorHeading, explain, labelledStacks, NO_ERROR_STACKS } from './wording/errors.js';
import { describeFrame } from './wording/frames.js';
import { leakClues, leakHeading } from './wording/leaks.js';
import { captureTitle, captureVerdict, overallVerdict } from './wording/verdict.js';

const DEFAULT_TOP = 200;
const LEAKS_OPEN = 3;
const POLICY = "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";

const escape = (text: string) => printable(text).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
const prose = (text: string) => escape(text).replace(/`([^`]+)`/g, '<code>$1</code>');
const remark = (label: string, text: string, tone = 'soft') =>
  `<p><b class="${tone}">${label}:</b> ${prose(text)}</p>\n`;
const nextStep = (text: string) => remark('Next', text, 'live');
const picture = (lines: string[]) => (lines.length > 0 ? `<pre>${lines.map(escape).join('\n')}</pre>` : '');

function stackList(frames: Frame[]): string {
  const blame = blameOf(frames);
  const items = frames.map((frame, index) => {
    const { name, place } = describeFrame(frame);
    const inFull = escape([frame.function, frame.library].filter(Boolean).join(' in '));
    return `<li${index === blame ? ' class="blame"' : ''} title="${inFull}">${escape(name)} <small>${escape(place)}</small></li>`;
  });
  return frames.length > 0 ? `<ol start="0">${items.join('')}</ol>` : '<p class="soft">No stack.</p>';
}

function errorEntry(error: ErrorReport): string {
  const { meaning, next } = explain(error);
  const stacks = labelledStacks(error).map(({ label, frames }) => `<p>${escape(label)}:</p>${stackList(frames)}`);
  return `<details open><summary class="errors">${escape(errorHeading(error))} <small>${error.kind}</small></summary>
<p>${escape(meaning)}</p>${picture(damagePicture(error))}${stacks.join('') || `<p class="soft">${NO_ERROR_STACKS}</p>`}${nextStep(next)}</details>\n`;
}

function leakEntry(leak: ShownLeak, head: CaptureHead, open: boolean): string {
  const blamed = leak.frames[blameOf(leak.frames) ?? 0];
  const share = `<meter aria-hidden="true" max="${head.bytes}" value="${leak.bytes + leak.referencedBytes}"></meter>`;
  return `<details${open && blamed ? ' open' : ''}><summary>${share}${escape(leakHeading(leak, head))}
<small>${blamed ? escape(describeFrame(blamed).name) : escape(leakClues(leak).join(', '))}</small></summary>
${blamed ? picture(leakClues(leak)) : ''}${stackList(leak.frames)}${picture(contentsPicture(leak.contents))}</details>\n`;
}

function* leakList({ head, title, leaks, rest }: BlockList): Iterable<string> {
  if (leaks.length > 0) yield `<h3>${title}</h3>`;
  for (const [index, leak] of leaks.entries()) yield leakEntry(leak, head, index < LEAKS_OPEN);
  for (const sentence of rest) yield `<p class="soft">${prose(sentence)}</p>`;
}

function* captureSection({ head, lists, advice }: Section): Iterable<string> {
  const { outcome, text } = captureVerdict(head);
  yield `<section id="capture-${head.id}"><h2>${escape(captureTitle(head))}</h2>
<p><b class="${outcome}">${escape(text)}</b> ${prose(contextOf(head).join(' '))}</p>\n`;
  yield* head.warnings.map((warning) => remark('Warning', warning, 'unknown'));
  yield* head.notes.map((note) => remark('Note', note));
  yield* advice.map(nextStep);
  if (head.errors.length > 0) yield* ['<h3>Errors</h3>', ...head.errors.map(errorEntry)];
  for (const list of lists) yield* leakList(list);
  yield '</section>\n';
}

function overview(heads: CaptureHead[]): string {
  const rows = heads.map((head) => {
    const { outcome, text } = captureVerdict(head);
    return `<tr><td><a href="#capture-${head.id}">${escape(captureTitle(head))}</a></td><td class="${outcome}">${escape(text)}</td></tr>`;
  });
  return `<table><tr><th>Capture</th><th>Result</th></tr>${rows.join('\n')}</table>\n`;
}

export const htmlFormat: ReportFormat = {
  defaultFile: 'mdtool-report.html',
  *render(captures, { top = DEFAULT_TOP }) {
    const sections = sectionsOf(captures, top);
    const heads = sections.map(({ head }) => head);
    const { outcome, text } = overallVerdict(heads);
    yield `<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>mdtool: ${escape(text)}</title><style>${STYLE}</style></head>
<body><main><p class="soft">mdtool report</p><h1 class="${outcome}">${escape(text)}</h1>\n`;
    if (heads.length === 0) yield nextStep(NO_CAPTURES_ADVICE);
    if (heads.length > 1) yield overview(heads);
    for (const section of sections) yield* captureSection(section);
    yield '</main></body></html>\n';
  },
};
