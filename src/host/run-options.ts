// What `run` adds to an option string. Whether the string is valid is for the shim to say.
import path from 'node:path';
import { UserError } from '../model/user-error.js';

/** Not `fill_on_alloc`: a program that reads memory before it writes it would act differently, and get no report. */
const DEFAULT_OPTIONS = 'guard free_track backtrace check_unreachable_on_exit';

/** `guard = 64` is one option. */
const OPTION = /([^\s=]+)(?:\s*=\s*(\S*))?/g;

const FILE_OPTIONS = [
  { names: ['record_allocs_file'], unnamed: 'record_allocs.txt' },
  { names: ['backtrace_dump_prefix', 'bt_dmp_pre'], unnamed: 'backtrace_heap' },
];

export interface RunOptionPlan {
  /** For LIBC_DEBUG_MALLOC_OPTIONS. */
  text: string;
  /** How the paths of traces and dumps begin. */
  stems: string[];
}

export function chooseOptions(given: string | undefined): string {
  if (given?.trim() === '') throw new UserError(`--options is empty. Leave it out for "${DEFAULT_OPTIONS}".`);
  return [given?.trim(), process.env.LIBC_DEBUG_MALLOC_OPTIONS?.trim()].find(Boolean) ?? DEFAULT_OPTIONS;
}

export function hasOption(options: string, name: RegExp): boolean {
  return [...options.matchAll(OPTION)].some((option) => name.test(option[1]!));
}

/** `folder` takes the files that the options do not name. Its path has no white space. */
export function planOptions(options: string, folder: string): RunOptionPlan {
  let text = options;
  const stems = FILE_OPTIONS.map(({ names, unnamed }) => {
    let stem = path.join(folder, unnamed);
    const fallback = stem;
    text = text.replace(OPTION, (option, name: string, value: string | undefined) => {
      if (!names.includes(name)) return option;
      // Absolute, since a child process may start in another folder.
      stem = !value ? fallback : path.isAbsolute(value) ? value : `${process.cwd()}/${value}`;
      return /\s/.test(stem) ? option : `${name}=${stem}`;
    });
    // A later option overrides an earlier one.
    text = `${names[0]}=${fallback} ${text}`;
    return stem;
  });
  // With `verbose`, a process that has nothing to report still makes a capture.
  const added = hasOption(options, /^record_allocs$/) ? 'verbose record_allocs_on_exit' : 'verbose';
  return { text: `${added} ${text}`, stems };
}
