/** One kind of message. */
export interface Rule<Message> {
  /** Text that every match holds, by which the fast path picks lines. Null: only read where it is expected. */
  anchor: string | null;
  pattern: RegExp;
  build(fields: string[]): Message;
}

export const NUMBER = String.raw`(?<![\w.])(\d{1,15})`;
export const POINTER = String.raw`((?:0x)?[\da-fA-F]{1,16})`;

/** A message ends its line, but for the marks of a quotation. That tells it from prose that mentions it. */
const END = '(?:[ `\'"*|.,]|<br ?/?>){0,8}$';

/**
 * `source` is matched against a line whose white space is collapsed. It has to begin with a literal or a lookbehind,
 * which keeps a long line from costing quadratic time. `build` gets the groups, with '' for one that is absent.
 * An anchor is fastest with seven characters or more, of which the first seven are rare in other text.
 */
export function rule<Message>(
  anchor: string | null,
  source: string,
  build: (fields: string[]) => Message,
): Rule<Message> {
  return { anchor, pattern: new RegExp(source + END), build };
}

/** The first rule's message that a line holds, and the text before it. */
export function findMessage<Message>(rules: Rule<Message>[], line: string): { message: Message; lead: string } | null {
  const text = line.replace(/\s{2,}|[^\S ]/g, ' ');
  for (const candidate of rules) {
    if (candidate.anchor !== null && !text.includes(candidate.anchor)) continue;
    const match = candidate.pattern.exec(text);
    if (!match) continue;
    const fields = match.slice(1).map((field: string | undefined) => field ?? '');
    return { message: candidate.build(fields), lead: text.slice(0, match.index) };
  }
  return null;
}
