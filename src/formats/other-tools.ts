// Reports that mdtool does not read. Beside a clean capture, one of them must not go unnoticed.
import { Losses, lossOf } from '../model/loss.js';
import type { EmbeddedFormat } from './embedded-format.js';

const VALGRIND_FINDINGS = [
  ...['Invalid read of', 'Invalid write of', 'Invalid free()', 'Mismatched free()', 'Conditional jump or move'],
  ...['Use of uninitialised value', 'Syscall param', 'Source and destination overlap', 'Possible data race'],
];

const REPORTS = [
  {
    tool: 'valgrind',
    anchors: [...VALGRIND_FINDINGS, '==    at 0x', 'definitely lost', 'ERROR SUMMARY', '<unique>'],
    // ==8120== Invalid read of size 4
    // ==8120==    at 0x109151: main (lane.c:2)
    pattern: new RegExp(
      String.raw`\d== +(?:${VALGRIND_FINDINGS.join('|').replaceAll('()', '')}|at 0x\w+: |ERROR SUMMARY: [1-9]|` +
        String.raw`definitely lost: [1-9]|.{1,100} are definitely lost)|<unique>0x`,
    ),
  },
  ...['ThreadSanitizer', 'MemorySanitizer', 'UndefinedBehaviorSanitizer'].map((tool) => ({
    tool,
    anchors: ['Sanitizer'],
    pattern: new RegExp(`(?:WARNING|ERROR|SUMMARY): ${tool}: `),
  })),
  // lane.c:40:11: runtime error: index 9 out of bounds
  { tool: 'UndefinedBehaviorSanitizer', anchors: [': runtime error'], pattern: /(?:\w:\d+|\)|>): runtime error: \w/ },
];

const ANCHORS = [...new Set(REPORTS.flatMap(({ anchors }) => anchors))];
/** Every line that any format wants comes here, so most must leave after one quick test. */
const MAY_BE_REPORT = /== |Sanitizer|runtime error|<unique>/;

export const otherTools: EmbeddedFormat = {
  logAnchors: ANCHORS,
  open({ sink }) {
    const losses = new Losses();
    const line = (text: string) => {
      const report = MAY_BE_REPORT.test(text) && REPORTS.find(({ pattern }) => pattern.test(text));
      if (report) losses.add(lossOf('other-tool', { detail: report.tool }));
      return null;
    };
    const end = () => {
      for (const loss of losses.list()) sink.loss(loss);
    };
    return { log: { wantsEveryLine: false, line }, end };
  },
};
