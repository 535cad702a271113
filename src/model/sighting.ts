import type { ErrorReport } from './report.js';

/** A finding in a log that is still being written. The capture that is stored at the end has the last word. */
export type Sighting = { pid: number | null; program: string | null } & (
  | { type: 'error'; error: ErrorReport }
  /** A whole leak list, or a scan's summary. */
  | { type: 'leaks' | 'scan'; bytes: number; blocks: number }
  /** Such as that malloc debug is on, that an option was refused, or that a scan failed. */
  | { type: 'note'; text: string }
);
