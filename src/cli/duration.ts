import { UserError } from '../model/user-error.js';

const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** `1.5s` gives 1500. `flag` is for the message. */
export function parseDurationMs(text: string, flag: string): number {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)(ms|s|m|h)$/.exec(text) ?? [];
  if (!(Number(amount) > 0))
    throw new UserError(`${flag} takes a time above zero in ms, s, m or h, such as 30s, and not "${text}".`);
  return Number(amount) * UNIT_MS[unit as keyof typeof UNIT_MS];
}
