// What `run` adds to an option string. Whether the string is valid is for the shim to say.
import path from 'node:path';
import { UserError } from '../base/user-error.js';
import { OPTION } from './parse.js';

/** Not `fill_on_alloc`: a program that reads memory before it writes it would act differently, and get no report. */
const DEFAULT_OPTIONS = 'guard free_track backtrace check_unreachable_on_exit guard_pages verify_deallocation';

const FILE_OPTIONS = [
  { names: ['record_allocs_file'], unnamed: 'record_allocs.txt' },
  { names: ['backtrace_dump_prefix', 'bt_dmp_pre'], unnamed: 'backtrace_heap' },
];

export function chooseOptions(given: string | undefined, added: string[] = []): string {
  if (given?.trim() === '') throw new UserError(`--options is empty. Leave it out for "${DEFAULT_OPTIONS}".`);
  const base = [given?.trim(), process.env.LIBC_DEBUG_MALLOC_OPTIONS?.trim()].find(Boolean) ?? DEFAULT_OPTIONS;
  // A later option overrides an earlier one.
  return [base, added].flat().join(' ').trim();
}

export function hasOption(options: string, name: RegExp): boolean {
  return [...options.matchAll(OPTION)].some((option) => name.test(option[1]!));
}

/** The text for LIBC_DEBUG_MALLOC_OPTIONS. `folder` takes the files that the options do not name. Its path has no white space. */
export function planOptions(options: string, folder: string, contents = false): string {
  let text = contents ? `log_contents ${options}` : options;
  for (const { names, unnamed } of FILE_OPTIONS) {
    const fallback = path.join(folder, unnamed);
    text = text.replace(OPTION, (option, name: string, value: string | undefined) => {
      if (!names.includes(name)) return option;
      // Absolute, since a child process may start in another folder.
      const stem = !value ? fallback : path.isAbsolute(value) ? value : `${process.cwd()}/${value}`;
      return /\s/.test(stem) ? option : `${name}=${stem}`;
    });
    // A later option overrides an earlier one.
    text = `${names[0]}=${fallback} ${text}`;
  }
  // With `verbose`, the log tells of every process, and of how it ended.
  const added = hasOption(options, /^record_allocs$/) ? 'verbose record_allocs_on_exit' : 'verbose';
  return `${added} ${text}`;
}
