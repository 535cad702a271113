// What `check` and `run --check` share.
import { Flags } from '@oclif/core';
import type { CheckResult } from '../model/check.js';
import type { CheckOptions } from '../operations/check.js';
import { parseByteSize } from './byte-size.js';
import { EXIT_BAD_INPUT } from './failure.js';

export const CHECK_STATUS: Record<CheckResult['outcome'], number> = { pass: 0, fail: 1, inconclusive: EXIT_BAD_INPUT };

export const checkFlags = {
  baseline: Flags.string({ summary: 'An earlier JSON report, whose leaks are known.', helpValue: 'REPORT.json' }),
  suppressions: Flags.string({
    summary: 'A file of leak:PATTERN and error:PATTERN lines. Repeatable.',
    helpValue: 'FILE',
    multiple: true,
    multipleNonGreedy: true,
  }),
  'max-leaked': Flags.string({
    summary: 'What each process may leak beyond those, such as 512 or 64K. 0 by default.',
    helpValue: 'SIZE',
  }),
};

export function checkOptions(flags: {
  baseline?: string;
  suppressions?: string[];
  'max-leaked'?: string;
}): CheckOptions {
  const { baseline, suppressions, 'max-leaked': limit } = flags;
  return {
    baseline,
    suppressions,
    maxLeakedBytes: limit === undefined ? undefined : parseByteSize('--max-leaked', limit),
  };
}
