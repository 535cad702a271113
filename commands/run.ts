import { Args, Flags } from '@oclif/core';
import { UserError } from '../src/base/user-error.js';
import { captureFlags, MdtoolCommand } from '../src/cli/command.js';
import { exitAs } from '../src/cli/exit.js';
import {
  CHECK_STATUS,
  checkFlags,
  checkOptions,
  countFlag,
  parseDurationMs,
  repeatableFlag,
} from '../src/cli/flags.js';

export default class Run extends MdtoolCommand {
  static override summary = 'Run a Linux program under the shim, and show its memory errors, crashes and leaks.';
  static override description =
    'The findings go to standard error after the program ends, and mdtool exits as the program did. With --json they ' +
    "go to standard output, and the program's output to standard error.\n\n" +
    'The usual options: guard, free_track, backtrace, guard_pages, guard_pages=all, front_guard_pages, verify_deallocation, ' +
    'check_unreachable_on_exit, check_unreachable_on_signal, leak_track, fill, verify_pointers, abort_on_error, backtrace_dump_on_exit, record_allocs.';
  static override usage = 'run [--with OPTIONS] [--program GLOB] [--every TIME] [--check] [--keep DIR] -- PROGRAM...';
  static override examples = [
    {
      description: 'Look for bad reads and writes, bad frees and leaks',
      command: 'mdtool run -- ./server --port 8080',
    },
    {
      description: 'Hunt a bad read, with a guard page for as many blocks as memory allows',
      command: 'mdtool run --with guard_pages=all -- ./tests',
    },
    {
      description: 'Fail a CI job on what the tests leak',
      command: "mdtool run --check --program 'test_*' -- make test",
    },
    {
      description: 'See what grows in a server, and what holds it',
      command: 'mdtool run --every 10s -- ./server --port 8080',
    },
    {
      description: 'Record deeper stacks',
      command: 'mdtool run --with backtrace=32 -- ./tests',
    },
    {
      description: 'Record every allocation with its stack, and keep the files',
      command: 'mdtool run --with record_allocs --keep raw -- ./tests',
    },
  ];
  static override strict = false;
  static override args = {
    program: Args.string({ description: 'The program and its arguments.', required: true, ignoreStdin: true }),
  };
  static override flags = {
    with: repeatableFlag('OPTIONS', "More of malloc debug's options, beside the default checks. Repeatable."),
    options: Flags.string({
      summary:
        'malloc debug\'s options, in place of the default checks. Else LIBC_DEBUG_MALLOC_OPTIONS, else "guard free_track backtrace check_unreachable_on_exit guard_pages verify_deallocation".',
      helpValue: 'OPTIONS',
    }),
    program: repeatableFlag('GLOB', "Check only the programs whose name matches, such as 'test_*'. Repeatable."),
    every: Flags.string({
      summary:
        "Take a heap snapshot of the run's largest process at this interval (in ms, s, m or h), and show what grew.",
      helpValue: 'TIME',
    }),
    check: Flags.boolean({ summary: "Judge this run as `check` does. A failed program's status comes first." }),
    ...checkFlags,
    symbols: captureFlags.symbols,
    contents: Flags.boolean({
      summary:
        "Keep and show the first 32 bytes of each leak, and with --every the heap's text. They may hold secrets.",
    }),
    keep: Flags.string({ summary: 'Keep the log, dumps and traces in this folder.', helpValue: 'DIR' }),
    top: countFlag('How many leaks of each capture to show; 10 by default.'),
  };

  /** As with env and time, the flags end at the program's name. Only oclif's --help needs the `--`. */
  private splitWords(): { own: string[]; command: string[] } {
    const takesValue = Object.entries({ ...Run.baseFlags, ...Run.flags }).flatMap(([name, { type }]) =>
      type === 'option' ? [`--${name}`] : [],
    );
    let end = 0;
    while (this.argv[end]?.startsWith('-') && this.argv[end] !== '--')
      end += takesValue.includes(this.argv[end]!) ? 2 : 1;
    return { own: this.argv.slice(0, end), command: this.argv.slice(this.argv[end] === '--' ? end + 1 : end) };
  }

  async run(): Promise<void> {
    const { own, command } = this.splitWords();
    const { flags } = await this.parse(Run, command.length > 0 ? [...own, '--', command[0]!] : own);
    const stray = flags.check ? undefined : Object.keys(checkFlags).find((name) => name in flags);
    if (stray) throw new UserError(`--${stray} works only with --check.`);
    const { runToEnd } = await import('../src/operations/run.js');
    const { checker } = await import('../src/operations/check.js');
    const { printCheck, printFindings } = await import('../src/cli/print-run.js');
    const options = {
      ...this.operationOptions(flags),
      options: flags.options,
      with: flags.with,
      programs: flags.program,
      keep: flags.keep,
      contents: flags.contents,
      divertOutput: flags.json,
      everyMs: flags.every === undefined ? undefined : parseDurationMs(flags.every, '--every'),
    };
    const applyPolicy = flags.check ? await checker({ ...options, ...checkOptions(flags) }) : undefined;
    const finished = await runToEnd(command, options);
    const check = applyPolicy?.(finished.judged);
    this.print('');
    await (check ? printCheck(finished, check, flags) : printFindings(finished, flags));
    const { ending } = finished.result;
    await exitAs(check && ending.status === 0 ? { status: CHECK_STATUS[check.outcome], signal: null } : ending);
  }
}
