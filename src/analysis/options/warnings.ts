import { hasAny, valueOf, wordOf, type GivenOption } from './parse.js';
import { settingsOf } from './settings.js';
import { ALIASES_API, BACKTRACES, isOnDevice, OPTIONS_API } from './table.js';

const REFUSED = 'an unknown option, which turns all of malloc debug off';
const LEFT_OUT = 'The commands for a device leave it out.';

function availability({ rule, spelling }: GivenOption, api: number): string[] {
  if (rule.since === null) {
    return [`${spelling} exists only in mdtool's shim. On a device it is ${REFUSED}. ${LEFT_OUT}`];
  }
  if (api < OPTIONS_API) return [];
  if (!isOnDevice(rule, api)) {
    return [`${spelling} is too new: it needs API ${rule.since}. On API ${api} it is ${REFUSED}. ${LEFT_OUT}`];
  }
  if (spelling !== rule.name && api < ALIASES_API) {
    return [
      `The alias ${spelling} is too new: it needs API ${ALIASES_API}. On API ${api} it is ${REFUSED}. ` +
        `The commands for a device say ${rule.name}.`,
    ];
  }
  return rule.update && rule.since === api
    ? [`${spelling} needs ${rule.update}. On earlier builds of API ${api} it is ${REFUSED}.`]
    : [];
}

function idleness({ rule: { needs }, spelling }: GivenOption, given: GivenOption[]): string[] {
  if (!needs || hasAny(given, ...needs)) return [];
  return [`${spelling} does nothing without ${needs.length > 2 ? `one of ${needs.join(', ')}` : needs.join(' or ')}.`];
}

/** A narrower option after a wider one, as in `guard rear_guard=64`, is a refinement and no mistake. */
function overwriting(option: GivenOption, later: GivenOption[]): string[] {
  const sets = option.rule.operand?.sets;
  const winner = sets && later.findLast(({ rule }) => sets.every((setting) => rule.operand?.sets.includes(setting)));
  return winner && valueOf(winner) !== valueOf(option)
    ? [`The later ${wordOf(winner)} overwrites the value of ${wordOf(option)}.`]
    : [];
}

function combinations(given: GivenOption[]): string[] {
  const warnings = [];
  const { backtrace_min_size: min, backtrace_max_size: max, free_track_frames: freeFrames } = settingsOf(given);
  const last = (name: string) => given.findLastIndex(({ rule }) => rule.name === name);
  if (Number(min) > Number(max)) warnings.push('No block gets a stack: the minimum size is above the maximum.');
  const exactSize = last('backtrace_size');
  if (exactSize >= 0 && exactSize < Math.max(last('backtrace_min_size'), last('backtrace_max_size'))) {
    warnings.push("On a device a later minimum or maximum changes backtrace_size; in mdtool's shim it does not.");
  }
  if (freeFrames === 0 && last('free_track_backtrace_num_frames') < last('free_track')) {
    warnings.push('A device forgets free_track_backtrace_num_frames=0 unless it comes after free_track.');
  }
  if (hasAny(given, 'leak_track', 'check_unreachable_on_signal', 'check_unreachable_on_exit')) {
    if (!hasAny(given, ...BACKTRACES)) warnings.push('Leaks will have no stacks: add backtrace.');
  }
  return warnings;
}

export function optionWarnings(given: GivenOption[], api: number): string[] {
  const ofEach = given.flatMap((option, index) => [
    ...availability(option, api),
    ...idleness(option, given),
    ...overwriting(option, given.slice(index + 1)),
  ]);
  const tooOld = `Options need API ${OPTIONS_API}. API ${api} has only the numbered levels 1, 5 and 10.`;
  return [...new Set([...(api < OPTIONS_API ? [tooOld] : []), ...ofEach, ...combinations(given)])];
}
