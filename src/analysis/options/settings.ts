import { valueOf, type GivenOption } from './parse.js';
import type { OptionValue, Setting } from './table.js';

export type Settings = Partial<Record<Setting, OptionValue>>;

/** On a 64-bit device; 8 on a 32-bit one. */
const BLOCK_ALIGNMENT = 16;

const WORDING: Record<Setting, string> = {
  front_guard_bytes: '# bytes before',
  rear_guard_bytes: '# bytes after',
  expand_bytes: '# bytes more',
  fill_on_alloc_bytes: '# bytes of a new block',
  fill_on_free_bytes: '# bytes of a freed block',
  free_track_blocks: '# blocks',
  free_track_frames: '# frames',
  backtrace_frames: '# frames',
  backtrace_min_size: 'at least # bytes',
  backtrace_max_size: 'at most # bytes',
  backtrace_dump_prefix: '#',
  record_allocs_entries: '# records',
  record_allocs_file: '#',
};

/** What is in force once the whole string has been read. */
export function settingsOf(given: GivenOption[]): Settings {
  const settings: Settings = {};
  for (const option of given) {
    for (const setting of option.rule.operand?.sets ?? []) settings[setting] = valueOf(option)!;
  }
  if (settings.front_guard_bytes) {
    settings.front_guard_bytes = Math.ceil(Number(settings.front_guard_bytes) / BLOCK_ALIGNMENT) * BLOCK_ALIGNMENT;
  }
  if (settings.free_track_blocks) settings.fill_on_free_bytes ??= 'all';
  return settings;
}

/** `32 bytes before, 17 bytes after` */
export function effectiveValue({ rule: { operand } }: GivenOption, settings: Settings): string {
  const parts = operand?.sets.map((setting) => WORDING[setting].replace('#', () => String(settings[setting])));
  return parts?.join(', ') ?? 'on';
}
