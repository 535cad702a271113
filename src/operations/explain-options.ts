import { printable } from '../base/printable.js';
import { UserError } from '../base/user-error.js';
import { explanationOf, optionList, type OptionList, type OptionsExplanation } from '../debug-options/explanation.js';
import { MAX_VALUE_BYTES } from '../debug-options/recipes.js';

export type { OptionList, OptionsExplanation };

/** Where the options are to be used. */
export interface OptionsTarget {
  /** The device's API level. By default the newest. */
  api?: number;
  /** An app's package, or one of its processes, as in `com.example.app:remote`. */
  app?: string;
  /** The one program to debug. */
  program?: string;
}

const PROCESS_NAME = /^[a-z]\w*(?:[.:]\w+)*$/i;

function apiLevel({ api }: OptionsTarget): number {
  if (api === undefined) return Infinity;
  if (Number.isInteger(api) && api > 0) return api;
  throw new UserError(`--api takes an API level, such as 34 for Android 14, not ${api}.`);
}

/** A command is copied from the terminal, so it must be shown as it is. */
function requirePrintable(what: string, text: string): void {
  if (printable(text) === text) return;
  throw new UserError(`${what} has a control character, which a printed command cannot hold: ${printable(text)}`);
}

/** Every option, and whether the API level has it. */
export function listOptions(target: OptionsTarget = {}): OptionList {
  return optionList(apiLevel(target));
}

/** Explains an option string and gives the commands that turn it on and off. Throws UserError for a bad one. */
export function explainOptions(text: string, target: OptionsTarget = {}): OptionsExplanation {
  const { app, program } = target;
  if (app !== undefined && !PROCESS_NAME.test(app)) {
    throw new UserError(`--app takes a package name, such as com.example.app, not "${app}".`);
  }
  if (program !== undefined) {
    requirePrintable('--program', program);
    if (program === '' || Buffer.byteLength(program) > MAX_VALUE_BYTES) {
      throw new UserError(`--program takes a name of 1 to ${MAX_VALUE_BYTES} bytes, since it goes in a property.`);
    }
  }
  requirePrintable('The option string', text.replace(/[\t-\r]/g, ' '));
  return explanationOf(text, { api: apiLevel(target), app, program });
}
