import type { Diff } from '../model/diff.js';
import { jsonRows } from './exports/json-rows.js';
import type { Pieces } from './report-format.js';
import { diffText } from './text/diff.js';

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
      yield* (await import('./html/diff.js')).diffHtml(diff);
    },
  },
} satisfies Record<string, DiffFormat>;

export type DiffFormatName = keyof typeof diffFormats;
