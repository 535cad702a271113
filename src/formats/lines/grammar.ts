/** One kind of message. */
export interface Rule<Message> {
  /** Every match holds one of these, by which the fast path picks lines. None: only read where it is expected. */
  anchors: string[];
  pattern: RegExp;
  /** Also matches where other words follow. */
  openPattern: RegExp;
  build(fields: string[]): Message;
}

export interface Found<Message> {
  message: Message;
  /** The text before it. */
  lead: string;
}

export const NUMBER = String.raw`(?<![\w.])(\d{1,15})`;
export const POINTER = String.raw`((?:0x)?[\da-fA-F]{1,16})`;

/** A message ends its line, but for the marks of a quotation or a comment. That tells it from prose that mentions it. */
const END = String.raw`(?:[ ${'`'}'"”’*|.,;$\\]|\*/|-->|\}\}\}|\{(?:code|noformat)\}){0,12}$`;
const OPEN_END = String.raw`(?= [^(]|[${'`'}'"”’,.;?!])`;

/** No message is longer, and one ends its line, so the patterns need to see only this much. */
const MAX_MESSAGE_CHARS = 4500;

/**
 * `wording` is matched against a line whose white space is collapsed. It has to begin with a literal or a lookbehind,
 * which keeps a long line from costing quadratic time. `build` gets the groups, with '' for one that is absent.
 * A rule with several anchors, its spellings, is one that people retype, and matches in any case.
 * An anchor is fastest with seven characters or more, of which the first seven are rare in other text.
 */
export function rule<Message>(
  anchor: string | string[] | null,
  wording: string,
  build: (fields: string[]) => Message,
): Rule<Message> {
  const anchors = [anchor ?? []].flat();
  const flags = anchors.length > 1 ? 'i' : '';
  return {
    anchors,
    pattern: new RegExp(wording + END, flags),
    openPattern: new RegExp(wording + OPEN_END, flags),
    build,
  };
}

/** The first rule's message that a line holds. */
export function findMessage<Message>(
  rules: Rule<Message>[],
  line: string,
  { mayGoOn = false } = {},
): Found<Message> | null {
  const whole = line.replace(/\s{2,}|[^\S ]/g, ' ');
  const text = whole.slice(-MAX_MESSAGE_CHARS);
  for (const candidate of rules) {
    if (!holdsAnchor(text, candidate.anchors)) continue;
    const match = (mayGoOn ? candidate.openPattern : candidate.pattern).exec(text);
    if (!match) continue;
    const fields = match.slice(1).map((field: string | undefined) => field ?? '');
    return { message: candidate.build(fields), lead: whole.slice(0, whole.length - text.length + match.index) };
  }
  return null;
}

function holdsAnchor(text: string, anchors: string[]): boolean {
  for (const anchor of anchors) if (text.includes(anchor)) return true;
  return anchors.length === 0;
}
