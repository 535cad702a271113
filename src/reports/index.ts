import { jsonFormat } from './json.js';
import { batched } from './pieces.js';
import type { ReportFormat } from './report-format.js';
import { textFormat } from './text.js';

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
  html: { ...lazy(() => import('./html.js'), 'mdtool-report.html'), showsTraces: true },
  markdown: lazy(() => import('./markdown.js')),
  csv: lazy(() => import('./csv.js')),
  ndjson: lazy(() => import('./ndjson.js')),
  folded: lazy(() => import('./folded.js')),
  speedscope: lazy(() => import('./speedscope.js')),
  pprof: lazy(() => import('./pprof.js'), 'mdtool-report.pb.gz'),
  sarif: lazy(() => import('./sarif.js')),
} satisfies Record<string, ReportFormat>;

export type ReportFormatName = keyof typeof reportFormats;
