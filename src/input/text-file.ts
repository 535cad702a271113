import { createReadStream } from 'node:fs';
import { UserError } from '../model/user-error.js';
import { systemProblem } from './system-problem.js';
import { decodeText } from './text.js';

/** A whole file as UTF-8, less its byte-order mark. `role` names it in an error: "The baseline". */
export async function readTextFile(role: string, file: string): Promise<Buffer[]> {
  try {
    const chunks: Buffer[] = [];
    for await (const chunk of (await decodeText(createReadStream(file), false)).chunks) chunks.push(chunk);
    return chunks;
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new UserError(`${role} ${file} ${isMissing ? 'does not exist. Check the path.' : systemProblem(error)}`);
  }
}
