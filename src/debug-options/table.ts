// Every option. test/debug-options/table.test.js holds this table to native/shim/options/option_parser.cpp.

/** What options with a value set. Several can set one, and the last wins. */
export type Setting =
  | 'front_guard_bytes'
  | 'rear_guard_bytes'
  | 'expand_bytes'
  | 'fill_on_alloc_bytes'
  | 'fill_on_free_bytes'
  | 'free_track_blocks'
  | 'free_track_frames'
  | 'backtrace_frames'
  | 'backtrace_min_size'
  | 'backtrace_max_size'
  | 'backtrace_dump_prefix'
  | 'record_allocs_entries'
  | 'record_allocs_file';

/** A count, a path, or `all` for the whole block. */
export type OptionValue = number | string;

export interface Operand {
  /** `all`: that word, or no value. */
  kind: 'number' | 'path' | 'all';
  /** Null where a number is required. */
  default: OptionValue | null;
  min: number | null;
  max: number | null;
  sets: Setting[];
}

export interface OptionRule {
  name: string;
  alias?: string;
  /** The first API level; null for an option that only mdtool's shim has. */
  since: number | null;
  /** The quarterly update that brought it, where the level's first release lacks it. */
  update?: string;
  /** A flag has none. */
  operand?: Operand;
  /** It does nothing without one of these. */
  needs?: string[];
  effect: string;
}

export const OPTIONS_API = 24;
export const ALIASES_API = 34;

const count = (fallback: OptionValue | null, min: number, max: number | null, ...sets: Setting[]): Operand => ({
  kind: 'number',
  default: fallback,
  min,
  max,
  sets,
});
const guardBytes = (...sets: Setting[]) => count(32, 1, 16384, ...sets);
const fillBytes = (...sets: Setting[]) => count('all', 1, null, ...sets);
const blockSize = (...sets: Setting[]) => count(null, 1, null, ...sets);
const frames = count(16, 1, 256, 'backtrace_frames');
const allOrNothing: Operand = { kind: 'all', default: null, min: null, max: null, sets: [] };
const file = (name: string, setting: Setting): Operand => ({
  kind: 'path',
  default: `/data/local/tmp/${name}`,
  min: null,
  max: null,
  sets: [setting],
});

export const BACKTRACES = ['backtrace', 'backtrace_enable_on_signal'];
export const HEAP_CHECKS = ['guard', 'front_guard', 'rear_guard', 'free_track', 'verify_pointers', 'leak_track'];
export const GUARD_PAGES = ['guard_pages', 'front_guard_pages'];
/** Each of these can report an error with a stack. */
const TRACKING = [...BACKTRACES, ...HEAP_CHECKS, ...GUARD_PAGES, 'verify_deallocation'];

// prettier-ignore
export const OPTION_RULES: OptionRule[] = [
  { name: 'front_guard', since: 24, operand: guardBytes('front_guard_bytes'),
    effect: 'Puts 0xaa before each block, and checks it at free: finds underflows.' },
  { name: 'rear_guard', since: 24, operand: guardBytes('rear_guard_bytes'),
    effect: 'Puts 0xbb after each block, and checks it at free: finds overflows.' },
  { name: 'guard', since: 24, operand: guardBytes('front_guard_bytes', 'rear_guard_bytes'),
    effect: 'Guards both ends of each block, and checks them at free: finds underflows and overflows.' },
  { name: 'backtrace', alias: 'bt', since: 24, operand: frames,
    effect: 'Keeps the stack of each allocation, which makes allocating much slower.' },
  { name: 'backtrace_enable_on_signal', alias: 'bt_en_on_sig', since: 24, operand: frames,
    effect: 'Lets signal 45 turn allocation stacks on and off. They start off, unless backtrace is set too.' },
  { name: 'backtrace_dump_on_exit', alias: 'bt_dmp_on_ex', since: 28, needs: BACKTRACES,
    effect: 'Writes a heap dump to PREFIX.PID.exit.txt at exit.' },
  { name: 'backtrace_dump_prefix', alias: 'bt_dmp_pre', since: 28, needs: BACKTRACES,
    operand: file('backtrace_heap', 'backtrace_dump_prefix'),
    effect: "Sets how a heap dump's path begins." },
  { name: 'backtrace_full', alias: 'bt_full', since: 29, needs: TRACKING,
    effect: 'Uses the slow, thorough unwinder, which on a device passes through Java frames.' },
  { name: 'backtrace_size', alias: 'bt_sz', since: 34, needs: BACKTRACES,
    operand: blockSize('backtrace_min_size', 'backtrace_max_size'),
    effect: 'Keeps stacks only for blocks of one size.' },
  { name: 'backtrace_min_size', alias: 'bt_min_sz', since: 34, needs: BACKTRACES,
    operand: blockSize('backtrace_min_size'),
    effect: 'Keeps no stacks for smaller blocks.' },
  { name: 'backtrace_max_size', alias: 'bt_max_sz', since: 34, needs: BACKTRACES,
    operand: blockSize('backtrace_max_size'),
    effect: 'Keeps no stacks for larger blocks.' },
  { name: 'fill_on_alloc', since: 24, operand: fillBytes('fill_on_alloc_bytes'),
    effect: 'Fills new blocks with 0xeb, except from calloc, so that reading unset memory shows.' },
  { name: 'fill_on_free', since: 24, operand: fillBytes('fill_on_free_bytes'),
    effect: 'Fills freed blocks with 0xef, so that reading freed memory shows.' },
  { name: 'fill', since: 24, operand: fillBytes('fill_on_alloc_bytes', 'fill_on_free_bytes'),
    effect: 'Fills new blocks with 0xeb and freed ones with 0xef.' },
  { name: 'expand_alloc', since: 24, operand: count(16, 1, 16384, 'expand_bytes'),
    effect: 'Makes each block larger than was asked.' },
  { name: 'free_track', since: 24, operand: count(100, 1, 16384, 'free_track_blocks'),
    effect: 'Holds freed blocks back, filled with 0xef: finds writes after free and double frees.' },
  { name: 'free_track_backtrace_num_frames', since: 24, needs: ['free_track'],
    operand: count(16, 0, 256, 'free_track_frames'),
    effect: 'Sets the depth of the stack kept for each free.' },
  { name: 'leak_track', since: 24,
    effect: 'Logs each block that is still allocated at exit.' },
  { name: 'record_allocs', since: 26, operand: count(8_000_000, 1, 50_000_000, 'record_allocs_entries'),
    effect: 'Records every allocation call; signal 46 writes the trace.' },
  { name: 'record_allocs_file', since: 26, needs: ['record_allocs'],
    operand: file('record_allocs.txt', 'record_allocs_file'),
    effect: "Sets the trace's path." },
  { name: 'record_allocs_on_exit', since: 35, update: 'Android 15 QPR1', needs: ['record_allocs'],
    effect: 'Writes the trace to FILE.PID at exit.' },
  { name: 'verify_pointers', since: 28,
    effect: 'Reports an unknown pointer passed to free, realloc or malloc_usable_size.' },
  { name: 'abort_on_error', since: 29, needs: TRACKING,
    effect: "Aborts after an error's report. Leaks do not abort." },
  { name: 'verbose', since: 29,
    effect: 'Logs "malloc debug enabled", and the signals in use.' },
  { name: 'check_unreachable_on_signal', since: 34,
    effect: 'Lets signal 48 log the blocks that nothing points to.' },
  { name: 'check_unreachable_on_exit', since: null,
    effect: 'Logs the blocks that nothing points to at exit.' },
  { name: 'log_contents', since: null, needs: ['check_unreachable_on_exit', 'check_unreachable_on_signal'],
    effect: 'Makes scans log the first 32 bytes of each leak, which may hold secrets.' },
  { name: 'guard_pages', since: null, operand: allOrNothing,
    effect: 'Ends a sample of blocks at an inaccessible page: catches reads and writes past the end or after the free.' },
  { name: 'front_guard_pages', since: null, operand: allOrNothing,
    effect: 'Starts a sample of blocks at an inaccessible page: catches reads and writes before the start or after the free.' },
  { name: 'verify_deallocation', since: null,
    effect: 'Reports a release that does not match its allocation, such as delete after new[]. Implies verify_pointers.' },
  { name: 'log_allocator_stats_on_signal', since: 34, update: 'Android 14 QPR3',
    effect: "Lets signal 49 log the allocator's statistics." },
  { name: 'log_allocator_stats_on_exit', since: 35, update: 'Android 15 QPR1',
    effect: "Logs the allocator's statistics at exit." },
];

/** `api` is Infinity for the newest release. */
export function isOnDevice({ since }: OptionRule, api: number): boolean {
  return since !== null && since <= api;
}
