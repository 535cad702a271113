import { UserError } from '../../model/user-error.js';
import { nextSteps } from './next-steps.js';
import { parseOptions, valueOf, wordOf, type Refusal } from './parse.js';
import { optionString } from './property.js';
import { forDevice, recipesFor, type Recipe, type Target } from './recipes.js';
import { effectiveValue, settingsOf } from './settings.js';
import { isOnDevice, OPTION_RULES, type OptionRule, type OptionValue } from './table.js';
import { optionWarnings } from './warnings.js';

export interface OptionFacts {
  name: string;
  alias: string | null;
  takes: 'nothing' | 'number' | 'path';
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
  /** In words, after rounding and after later options have had their say. */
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
  /** The string less what the device would refuse. */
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
