import { htmlFormat } from './html.js';
import { jsonFormat } from './json.js';
import type { ReportFormat } from './report-format.js';
import { textFormat } from './text.js';

export const reportFormats = {
  text: textFormat,
  json: jsonFormat,
  html: htmlFormat,
} satisfies Record<string, ReportFormat>;

export type ReportFormatName = keyof typeof reportFormats;
