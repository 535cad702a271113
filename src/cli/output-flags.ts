import { Flags } from '@oclif/core';
import { UserError } from '../model/user-error.js';

export const sourceFlag = {
  source: Flags.string({
    summary: 'A source tree that has moved since the build, to quote the blamed lines from.',
    helpValue: 'DIR',
    multiple: true,
    multipleNonGreedy: true,
  }),
};

/** `--json` is short for `--format json`. */
export function formatOf<Name extends string>(flags: { format?: Name; json?: boolean }): Name | 'json' | 'text' {
  const format = flags.format ?? (flags.json ? 'json' : 'text');
  if (flags.json && format !== 'json') throw new UserError(`--json and --format ${format} disagree. Give one of them.`);
  return format;
}
