// What `run` adds to the log of its processes, and the file beside it that holds their arguments.
import { appendFileSync, createReadStream, existsSync, readFileSync, rmSync } from 'node:fs';
import { maskedWords } from '../base/secrets.js';
import { FACT_ANCHOR, factLine, type Fact } from '../model/fact.js';

/** A log that lacks one of the two facts of `run` is in doubt, so a failure here hides nothing. */
function append(log: string, fact: Fact): void {
  try {
    appendFileSync(log, factLine(fact), { mode: 0o600 });
  } catch {
    // The disk is full, or the program has removed the folder.
  }
}

export function beginLog(log: string): void {
  append(log, { fact: 'run' });
}

async function countFacts(log: string): Promise<number> {
  const mark = `: ${FACT_ANCHOR}`;
  let count = 0;
  let text = '';
  for await (const chunk of createReadStream(log, { encoding: 'latin1', highWaterMark: 1 << 20 })) {
    text = text.slice(1 - mark.length) + String(chunk);
    for (let at = -1; (at = text.indexOf(mark, at + 1)) >= 0;) count++;
  }
  return count;
}

/** With its count of facts, a kept log shows any line that it loses later. */
export async function endLog(log: string, end: Omit<Fact<'run-end'>, 'fact' | 'facts'>): Promise<void> {
  append(log, { fact: 'run-end', ...end, facts: await countFacts(log).catch(() => 0) });
}

/** Removes the file, and gives the arguments of a process by its id in the log, with their secrets masked. */
export function takeArguments(file: string): (id: string, program: string) => string[] | null {
  const byId = new Map<string, string>();
  const text = existsSync(file) ? readFileSync(file, 'utf8') : '';
  rmSync(file, { force: true });
  // ["1b2c…","--gtest_filter=Cache.*"]
  for (const [line, id] of text.matchAll(/\["(\w+)"[^\n]*/g)) byId.set(id!, line);
  return (id, program) => {
    try {
      return maskedWords([program, ...(JSON.parse(byId.get(id)!) as string[]).slice(1)]).slice(1);
    } catch {
      // The process could not write there, as after a change of user, or the disk was full.
      return null;
    }
  };
}
