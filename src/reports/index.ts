import { jsonFormat } from './exports/json.js';
import { batched } from './pieces.js';
import type { ReportFormat } from './report-format.js';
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
