// Lines that look like a part of a finding and were not read as one. None may pass in silence.

export const NEAR_MISS_ANCHORS = [
  'malloc_debug',
  'CORRUPTED',
  'AFTER FREE',
  'UNKNOWN POINTER',
  'block of size',
  'bytes in',
  'bytes un',
];

const LIKE_A_FINDING = new RegExp(
  [
    String.raw`\+\+\+ (?:RE)?ALLOC|ALLOCATION 0x[\da-fA-F]`,
    String.raw`HAS A CORRUPTED|USED AFTER FREE|UNKNOWN POINTER \(`,
    String.raw`(?:\+\+\+ \S{1,256} )?(?:leaked )?block of size \d{1,15} at|(?:\+\+\+ \S{1,256} )?leaked block of size`,
    String.raw`\(leak \d{1,15} of \d`,
    String.raw`(?<!\d)\d{1,15} (?:bytes unreachable|unreachable allocation|allocations? unreachable)`,
  ].join('|'),
);

const MAX_QUOTED_CHARS = 120;

/** Where the words of a finding begin in a line, or -1. */
export const findingStart = (text: string) => text.search(LIKE_A_FINDING);

/** How many lines of one kind there were, and the first. */
export class LineTally {
  count = 0;
  first = '';

  constructor(private readonly description: string) {}

  add(text: string): void {
    if (this.count++ === 0) this.first = quoted(text);
  }

  /** The sentence, if there is anything to say. */
  notes(): string[] {
    if (this.count === 0) return [];
    const [lines, example] = this.count === 1 ? ['1 line', ''] : [`${this.count} lines`, ' The first'];
    return [`${lines} ${this.description}${example && '.'}${example}: ${this.first}`];
  }
}

export function quoted(text: string): string {
  const words = text
    .trim()
    .slice(0, 4 * MAX_QUOTED_CHARS)
    .replace(/\s+/g, ' ');
  return `"${words.length > MAX_QUOTED_CHARS ? `${words.slice(0, MAX_QUOTED_CHARS)}…` : words}"`;
}
