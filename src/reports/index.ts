// The formats of `report` and of `diff`.
import type { Diff } from '../model/diff.js';
import { jsonFormat, jsonRows } from './exports/json.js';
import { batched, type Pieces, type ReportFormat } from './format.js';
import { diffText } from './text/diff.js';
import { textFormat } from './text/report.js';

/** Help reads this table, and must not wait for the exports and their packages. */
function lazy(load: () => Promise<Pick<ReportFormat, 'render'>>, defaultFile?: string): ReportFormat {
  return {
    defaultFile,
    async *render(captures, options) {
      yield* batched((await load()).render(captures, options));
    },
  };
}

export const reportFormats = {
  text: textFormat,
  json: jsonFormat,
  html: { ...lazy(() => import('./html/report.js'), 'mdtool-report.html'), showsTraces: true },
  markdown: lazy(() => import('./exports/markdown.js')),
  csv: lazy(() => import('./exports/csv.js')),
  ndjson: lazy(() => import('./exports/ndjson.js')),
  folded: { ...lazy(() => import('./exports/folded.js')), isProfile: true },
  speedscope: { ...lazy(() => import('./exports/speedscope.js')), isProfile: true },
  pprof: { ...lazy(() => import('./exports/pprof.js'), 'mdtool-report.pb.gz'), isProfile: true },
  sarif: lazy(() => import('./exports/sarif.js')),
} satisfies Record<string, ReportFormat>;

export type ReportFormatName = keyof typeof reportFormats;

export interface DiffFormat {
  /** Where the diff goes if the user names no place. Without it, to standard output. */
  defaultFile?: string;
  /** Without it, the format lists every change. */
  defaultTop?: number;
  render(diff: Diff, color: boolean): Pieces;
}

export const diffFormats = {
  text: { defaultTop: 10, render: diffText },
  json: { render: jsonRows },
  html: {
    defaultFile: 'mdtool-diff.html',
    async *render(diff) {
      yield* (await import('./html/report.js')).diffHtml(diff);
    },
  },
} satisfies Record<string, DiffFormat>;

export type DiffFormatName = keyof typeof diffFormats;
