// What commands print with.
import { wantsColor } from '../reports/terminal.js';

export { writeOutput, writeStream } from '../operations/shared/output.js';

export const hasColor = (stream: NodeJS.WriteStream) => wantsColor(stream, process.env);
