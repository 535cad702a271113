// fdsan's warnings. On Android 10 it reports a file descriptor that was closed twice, and lets the process go on.
import { FDSAN } from '../../model/capture.js';
import type { CrashReport } from './report.js';

function callerIn({ stacks }: CrashReport): string {
  const { site } = stacks.failure?.frames.find(({ site }) => !site.library?.endsWith('/libc.so')) ?? {};
  if (!site) return '';
  const place = `${site.library?.replace(/.*[/!]/, '') ?? ''}+${site.pc}`;
  return ` The call came from ${site.function === null ? place : `${site.function}, at ${place}`}.`;
}

/** A sentence for each, which the log and the dump both tell of. */
export function fdsanWarnings(reports: CrashReport[]): string[] {
  const byMessage = new Map<string, CrashReport>();
  for (const report of reports) {
    const message = report.facts.message?.replace('fdsan: ', '') ?? '';
    if (report.isHarmless && FDSAN.test(message) && !byMessage.get(message)?.frameCount) byMessage.set(message, report);
  }
  return [...byMessage].map(
    ([message, report]) =>
      `fdsan warned ${report.program ?? 'a process'}${report.pid === null ? '' : ` (pid ${report.pid})`}, which went on: ` +
      `"${message}".${callerIn(report)} From Android 11 on this aborts, so give the descriptor one owner.`,
  );
}
