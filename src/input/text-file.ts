import { createReadStream } from 'node:fs';
import { UserError } from '../base/user-error.js';
import { TextDecoding } from './encoding/decode.js';
import { systemProblem } from './files.js';

/** A whole file as clean UTF-8. `role` names it in a message: "The baseline". */
export async function readTextFile(role: string, file: string) {
  const decoding = new TextDecoding();
  const chunks: Buffer[] = [];
  try {
    for await (const chunk of decoding.decode(createReadStream(file))) chunks.push(chunk);
  } catch (error) {
    const isMissing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new UserError(`${role} ${file} ${isMissing ? 'does not exist. Check the path.' : systemProblem(error)}`);
  }
  return { chunks, guessedSample: decoding.guessedSample };
}
