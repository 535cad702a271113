// The library API: what the commands do, as functions.
export { listCaptures, removeCaptures } from './operations/captures.js';
export { ingest } from './operations/ingest.js';
export type { OperationOptions } from './operations/options.js';
export { UserError } from './model/user-error.js';
