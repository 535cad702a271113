// The two functions of the library that write, as their commands do. Each returns the file's name, or null for
// standard output.
import { diffOutput, type WriteDiffOptions } from './operations/diff.js';
import { reportOutput, type WriteReportOptions } from './operations/report.js';
import { writeOutput } from './operations/shared/output.js';
import type { CaptureReference } from './operations/shared/with-store.js';

export async function writeReport(references: CaptureReference[] = [], options: WriteReportOptions = {}) {
  return writeOutput(await reportOutput(references, options), process.stdout);
}

export async function writeDiff(references: CaptureReference[], options: WriteDiffOptions = {}) {
  return writeOutput(await diffOutput(references, options), process.stdout);
}
