import { UserError } from '../model/user-error.js';

/** The CLI checks its flags, but nothing checks what plain JavaScript passes to the library. */
export function requireChoice(option: string, value: string | undefined, choices: readonly string[]): void {
  if (value !== undefined && !choices.includes(value))
    throw new UserError(`${option} must be one of ${choices.join(', ')}, not ${value}.`);
}
