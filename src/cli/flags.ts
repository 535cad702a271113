// The flags that several commands share, and their values.
import { Flags } from '@oclif/core';
import { UserError } from '../base/user-error.js';
import type { CheckResult } from '../model/check.js';
import type { CheckOptions } from '../operations/check.js';
import { EXIT_BAD_INPUT } from './exit.js';

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

export const CHECK_STATUS: Record<CheckResult['outcome'], number> = { pass: 0, fail: 1, inconclusive: EXIT_BAD_INPUT };

/** `4096`, `4K`, `4 kB`, `1.5MiB`. Every unit is a power of 1,024, as in the reports. */
export function parseByteSize(flag: string, text: string): number {
  const match = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(?:i?b)?|b)?$/i.exec(text.trim());
  const power = match?.[2] ? 'kmgt'.indexOf(match[2].toLowerCase()) + 1 : 0;
  const bytes = Math.floor(Number(match?.[1]) * 1024 ** power);
  if (!Number.isSafeInteger(bytes))
    throw new UserError(`${flag} takes a size such as 0, 512, 64K or 1.5MiB, not "${text}".`);
  return bytes;
}

/** `1.5s` gives 1500. `flag` is for the message. */
export function parseDurationMs(text: string, flag: string): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)(ms|s|m|h)$/.exec(text) ?? [];
  if (!(Number(amount) > 0))
    throw new UserError(`${flag} takes a time above zero in ms, s, m or h, such as 30s, and not "${text}".`);
  return Number(amount) * UNIT_MS[unit as keyof typeof UNIT_MS];
}

/** It takes one value each time that it is given, so that the arguments after it stay arguments. */
export const repeatableFlag = (helpValue: string, summary: string) =>
  Flags.string({ summary, helpValue, multiple: true, multipleNonGreedy: true });

export const countFlag = (summary: string) => Flags.integer({ summary, helpValue: 'N', min: 0 });

export const sourceFlag = {
  source: repeatableFlag('DIR', 'A source tree that has moved since the build, to quote the blamed lines from.'),
};

/** `--json` is short for `--format json`. */
export function formatOf<Name extends string>(flags: { format?: Name; json?: boolean }): Name | 'json' | 'text' {
  const format = flags.format ?? (flags.json ? 'json' : 'text');
  if (flags.json && format !== 'json') throw new UserError(`--json and --format ${format} disagree. Give one of them.`);
  return format;
}

export const checkFlags = {
  baseline: Flags.string({ summary: 'An earlier JSON report, whose leaks are known.', helpValue: 'REPORT.json' }),
  suppressions: repeatableFlag('FILE', 'A file of leak:PATTERN and error:PATTERN lines. Repeatable.'),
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
