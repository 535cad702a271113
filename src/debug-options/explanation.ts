// What `mdtool options` says of an option string.
import { UserError } from '../base/user-error.js';
import { DEVICE_COMMANDS, signalCommand } from './device-commands.js';
import {
  effectiveValue,
  hasAny,
  parseOptions,
  settingsOf,
  valueOf,
  wordOf,
  type GivenOption,
  type Refusal,
} from './parse.js';
import { forDevice, optionString, recipesFor, type Recipe, type Target } from './recipes.js';
import {
  ALIASES_API,
  BACKTRACES,
  GUARD_PAGES,
  isOnDevice,
  OPTION_RULES,
  OPTIONS_API,
  type OptionRule,
  type OptionValue,
} from './table.js';

const REFUSED = 'an unknown option, which turns all of malloc debug off';
const LEFT_OUT = 'The commands for a device leave it out.';

const DUMP_SIGNAL_API = 28;
/** From this API level, a device logs that malloc debug is on only with `verbose`. */
const QUIET_API = 29;
const AT_EXIT = ['leak_track', 'backtrace_dump_on_exit', 'record_allocs_on_exit', 'log_allocator_stats_on_exit'];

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
  if (GUARD_PAGES.includes(option.rule.name)) {
    const last = later.findLast(({ rule }) => GUARD_PAGES.includes(rule.name));
    return last && wordOf(last) !== wordOf(option) ? [`The later ${wordOf(last)} replaces ${wordOf(option)}.`] : [];
  }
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

function optionWarnings(given: GivenOption[], api: number): string[] {
  const ofEach = given.flatMap((option, index) => [
    ...availability(option, api),
    ...idleness(option, given),
    ...overwriting(option, given.slice(index + 1)),
  ]);
  const tooOld = `Options need API ${OPTIONS_API}. API ${api} has only the numbered levels 1, 5 and 10.`;
  return [...new Set([...(api < OPTIONS_API ? [tooOld] : []), ...ofEach, ...combinations(given)])];
}

/** `accepted` holds only options that the device has. */
export function nextSteps(accepted: GivenOption[], api: number): string[] {
  if (accepted.length === 0) return [];
  const has = (...names: string[]) => hasAny(accepted, ...names);
  const dumpsOnSignal = has(...BACKTRACES) && api >= DUMP_SIGNAL_API;
  const writesFiles = dumpsOnSignal || has('record_allocs');
  const condition = api >= QUIET_API && !has('verbose') ? 'with verbose added, ' : '';
  const steps: [applies: boolean, text: string][] = [
    [true, `To see that it is on, ${condition}look for "malloc debug enabled" in \`${DEVICE_COMMANDS.printLog}\`.`],
    [has('backtrace_enable_on_signal'), `\`${signalCommand(45)}\` turns stacks on or off.`],
    [has('record_allocs'), `\`${signalCommand(46)}\` writes the trace.`],
    [dumpsOnSignal, `\`${signalCommand(47)}\` writes a heap dump to PREFIX.PID.txt.`],
    [
      has('check_unreachable_on_signal'),
      `\`${signalCommand(48)}\` logs leaks. If it fails: \`${DEVICE_COMMANDS.stopEnforcing}\`.`,
    ],
    [has('log_allocator_stats_on_signal'), `\`${signalCommand(49)}\` logs the allocator's statistics.`],
    [
      writesFiles || has('check_unreachable_on_signal', 'log_allocator_stats_on_signal'),
      `A signal may wait for the next allocation; \`${DEVICE_COMMANDS.wakeProcess}\` wakes an idle process. ` +
        'A signal whose option is off kills the process.',
    ],
    [has(...BACKTRACES), `\`${DEVICE_COMMANDS.dumpHeap}\` dumps an app's heap.`],
    [has(...BACKTRACES), `\`${DEVICE_COMMANDS.scanApp}\` lists an app's leaks.`],
    [writesFiles, 'The process writes its own files, and an app usually cannot write to /data/local/tmp.'],
    [has(...AT_EXIT), 'What happens at exit needs a normal exit. Android kills apps, so they seldom have one.'],
    [true, `\`${DEVICE_COMMANDS.printLog} | mdtool report -\` shows what was logged.`],
  ];
  return steps.filter(([applies]) => applies).map(([, text]) => text);
}

export interface OptionFacts {
  name: string;
  alias: string | null;
  takes: 'nothing' | 'number' | 'path' | 'all';
  default: OptionValue | null;
  min: number | null;
  max: number | null;
  /** The first API level; null for an option that only mdtool's shim has. */
  since: number | null;
  /** Whether a device of the chosen API level has it. */
  available: boolean;
  /** It does nothing without one of these. */
  needs: string[];
  effect: string;
}

export interface ExplainedOption extends OptionFacts {
  written: string;
  /** As given, else the default. */
  value: OptionValue | null;
  /** In words, after rounding and after later options have overwritten it. */
  effective: string;
}

export interface OptionList {
  schemaVersion: 1;
  /** Null for the newest release. */
  api: number | null;
  options: OptionFacts[];
}

export interface OptionsExplanation extends OptionList {
  options: ExplainedOption[];
  /** The option string without what the device would refuse. */
  deviceOptions: string;
  warnings: string[];
  recipes: Recipe[];
  nextSteps: string[];
}

function factsOf(rule: OptionRule, api: number): OptionFacts {
  const { name, alias = null, operand, since, needs = [], effect } = rule;
  const values = { default: operand?.default ?? null, min: operand?.min ?? null, max: operand?.max ?? null };
  const available = isOnDevice(rule, api);
  return { name, alias, takes: operand?.kind ?? 'nothing', ...values, since, available, needs, effect };
}

const headOf = (api: number) => ({ schemaVersion: 1 as const, api: api === Infinity ? null : api });

export function optionList(api: number): OptionList {
  return { ...headOf(api), options: OPTION_RULES.map((rule) => factsOf(rule, api)) };
}

function refusalText(refusals: Refusal[]): string {
  return [
    ...refusals.flatMap(({ message, hint }) => [message, `  ${hint}`]),
    'One bad option turns all of malloc debug off: a device logs the first error, and the program runs on unchecked.',
  ].join('\n');
}

export function explanationOf(text: string, target: Target): OptionsExplanation {
  const { given, refusals } = parseOptions(text);
  if (refusals.length > 0) throw new UserError(refusalText(refusals));
  if (given.length === 0) throw new UserError('The option string is empty. `mdtool options` lists all options.');
  const { api } = target;
  const settings = settingsOf(given);
  const accepted = forDevice(given, api);
  return {
    ...headOf(api),
    options: given.map((option) => ({
      ...factsOf(option.rule, api),
      written: wordOf(option),
      value: valueOf(option),
      effective: effectiveValue(option, settings),
    })),
    deviceOptions: optionString(accepted),
    warnings: optionWarnings(given, api),
    recipes: recipesFor(given, target),
    nextSteps: nextSteps(accepted, api),
  };
}
