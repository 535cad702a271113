// Masks what looks like a password, a token or a key in a command line. Where in doubt, it masks.

const MASK = '***';

/** These are matched with each part of a name such as `DB_PASSWORD`, `--api-key` or `accessToken`. */
const SECRET_PART = new RegExp(
  [
    'passw(?:or)?d|passphrase|passcode|secret|credential|token(?!iz)|cookie|webhook',
    '(?<!by|com)pass$|pwd$|auth$|(?:^|api|access|app|auth|crypt|encryption|hmac|license|master|private|sign|signing|ssh)keys?$',
    '^(?:pw|passin|passout|creds?|authorization|bearer|jwt|pat|pin|otp|psk|sig|signature|session|j?sessionid)$',
  ].join('|'),
);
/** `--password-file` and `--key-size` only speak of a secret, and `--no-password` takes no value. */
const HARMLESS_NAME = /^(?:no|max) | (?:file|path|dir|stdin|size|length|type|count|timeout)$/;

function isSecretName(name: string): boolean {
  const parts = name.match(/[A-Z]+(?![a-z])|[A-Z]?[a-z]+/g)?.map((part) => part.toLowerCase()) ?? [];
  // Java's -D runs into the name.
  if (/^-D[A-Za-z]/.test(name) && isSecretName(name.slice(2))) return true;
  return parts.some((part) => SECRET_PART.test(part)) && !HARMLESS_NAME.test(parts.join(' '));
}

/** The short flags that take a password, by program. In other programs they mean a port or the like. */
const SHORT_FLAGS: [program: RegExp, flag: string][] = [
  [/^(?:mysql\w*|mariadb[\w-]*|mongo\w*|sshpass|7z[ar]?|(?:un)?rar|login)$/, '-p'],
  [/^(?:(?:un)?zip|sqlcmd|bcp|ipmitool|mosquitto_\w+)$/, '-P'],
  [/^(?:redis|valkey)-\w+$/, '-a'],
  [/^ldap\w+$/, '-w'],
  [/^openssl$/, '-k'],
  [/^openssl$/, '-K'],
  [/^curl$/, '-b'],
];

const LONG_FLAG = /^--[a-z][a-z-]*(?:=|$)/;

/** `-u name:password`, which curl and many others take. Samba has a `%` for the colon. */
const USER_FLAG = /^(?:-[A-Za-z]*[uU]|--(?:[\w-]+-)?user)$/;
const USER = /^[^:%]*[:%](?!\/\/)/;
const FLAG_AND_USER = /^(?:-[uU]|--(?:[\w-]+-)?user=)[^:%=]*[:%](?!\/\/)/;

/** What is a secret by its shape alone. The first group stays. */
const SHAPES = [
  /()-----BEGIN [A-Z ]*PRIVATE KEY[^]*/g,
  // A URL's user can be a token. A password can hold a slash, but a port is none.
  /(:\/\/)(?:[^\s/:]*:(?!\d+\/)\S{0,4096}|[^\s/]+)(?=@)/g,
  // user:password@tcp(host)/db
  /((?:^|[\s='"])[\w.-]+:)(?!\/\/)[^\s@]+(?=@\w)/g,
  // Oracle's user/password@//host
  /((?:^|[\s='"])[\w.-]+\/)[^\s@/]+(?=@\/\/)/g,
  /(\bBearer\s+)[\w.~+/=-]+/gi,
  /(hooks\.slack\.com\/\w+\/|\/api\/webhooks\/|api\.telegram\.org\/bot)[\w/:-]+/g,
  /()(?<![\w-])(?:gh[pousr]_|github_pat_|glpat-|xox[a-z]-|sk-|[sr]k_(?:live|test)_|whsec_|npm_|pypi-|hf_)[\w-]{16,}/g,
  /()(?<![\w-])(?:(?:AKIA|ASIA)[A-Z\d]{16}|(?:AIza|ya29\.|hv[sb]\.|SG\.|eyJ)[\w.=-]{20,})/g,
  // A long run of letters and digits. In a path, it is a hash.
  /()(?<![A-Za-z\d/])(?=(?:[A-Za-z]*\d){3})[A-Za-z\d]{32,}[\w+/=-]*/g,
];

/** `password=` in a query or a connection string, `"token":` in JSON, `X-Api-Key:` in a header, `pw =>` in code. */
const NAME = /(?<![\w.-])([\w.-]+)["']?\]?\s*(=|:(?!\/\/|:))(?:[>=](?=[\s"']))?\s*/g;
const QUOTED_VALUE = /^(?:"(?:[^"\\]|\\.)*(?=")|'[^']*(?='))/s;
const BARE_VALUE = { '=': /^[^\s&;"']+/, ':': /^(?:(?:basic|bearer|digest|negotiate|token) +)?[^\s&;"',}]+/i };

const SHELL_WORD = /(?:[^\s;&|'"\\]|\\.|'[^']*'?|"(?:[^"\\]|\\.)*"?)+/gs;
/** How deep a command in a command's string is followed. What lies deeper is masked whole. */
const MAX_DEPTH = 8;

/** Some characters of an argument. The rules only mark them, so that none spoils the text for another. */
class Excerpt {
  constructor(
    readonly text: string,
    /** Where each character stands in the argument. */
    private readonly places: number[],
    private readonly isSecret: boolean[],
    readonly depth = 0,
  ) {}

  mark(start = 0, end = this.text.length): void {
    if (start < end) this.isSecret.fill(true, this.places[start], this.places[end - 1]! + 1);
  }

  from(start: number): Excerpt {
    return new Excerpt(this.text.slice(start), this.places.slice(start), this.isSecret, this.depth + 1);
  }

  /** As a shell splits the text and takes the quotes off. */
  words(): Excerpt[] {
    return Array.from(this.text.matchAll(SHELL_WORD), ({ 0: word, index }) => {
      const kept: number[] = [];
      for (let at = index, quote = ''; at < index + word.length; at++) {
        const character = this.text[at]!;
        if (character === quote) quote = '';
        else if (!quote && `'"`.includes(character)) quote = character;
        else kept.push(character === '\\' && quote !== "'" && at + 1 < index + word.length ? ++at : at);
      }
      const [text, places] = [kept.map((at) => this.text[at]).join(''), kept.map((at) => this.places[at]!)];
      return new Excerpt(text, places, this.isSecret, this.depth + 1);
    });
  }
}

/** A text can also be a command line of its own, as after `sh -c`. */
function markInText(excerpt: Excerpt): void {
  const { text } = excerpt;
  for (const shape of SHAPES) {
    for (const { 0: whole, 1: start, index } of text.matchAll(shape))
      excerpt.mark(index + start!.length, index + whole.length);
  }
  for (const { 0: whole, 1: name, 2: separator, index } of text.matchAll(NAME)) {
    if (!isSecretName(name!)) continue;
    const start = index + whole.length;
    const quoted = QUOTED_VALUE.exec(text.slice(start));
    const [value = ''] = quoted ?? BARE_VALUE[separator as '=' | ':'].exec(text.slice(start)) ?? [];
    excerpt.mark(quoted ? start + 1 : start, start + value.length);
  }
  const words = excerpt.words();
  if (words[0]?.text !== text) markInCommand(words);
}

/** In a word of its own, a value runs to the end, whatever it holds. */
function markInWord(word: Excerpt): void {
  const [start = '', name = ''] = /^([\w.-]+)(?:=|:(?!\/\/|:)\s*)/.exec(word.text) ?? [];
  if (isSecretName(name)) word.mark(start.length);
  else if (start.endsWith('=') && word.depth < MAX_DEPTH) markInWord(word.from(start.length));
  else markInText(word);
}

function markInCommand(words: Excerpt[]): void {
  const shortFlags = new Set<string>();
  for (const [index, word] of words.entries()) {
    if (word.depth > MAX_DEPTH) {
      word.mark();
      continue;
    }
    const { text } = word;
    const before = words[index - 1]?.text ?? '';
    const program = text.slice(text.lastIndexOf('/') + 1);
    for (const [pattern, flag] of SHORT_FLAGS) if (pattern.test(program)) shortFlags.add(flag);
    // A program's own name is no setting.
    const followsName = /^[\w.-]+$/.test(before) && (index > 1 || before.startsWith('-')) && isSecretName(before);
    if ((followsName || shortFlags.has(before)) && !LONG_FLAG.test(text)) word.mark();
    if (shortFlags.has(text.slice(0, 2))) word.mark(2);
    const user = (USER_FLAG.test(before) ? USER : FLAG_AND_USER).exec(text);
    if (user) word.mark(user[0].length);
    // After `sh -c`, `KEY=x program` is a script, and not one setting.
    if (/^-[a-z]*c$/.test(before) && words[index - 2]?.text.endsWith('sh')) markInText(word);
    else markInWord(word);
  }
}

/** The same number of words, with `***` in place of each secret. */
export function maskedWords(words: string[]): string[] {
  const marks = words.map(({ length }) => Array<boolean>(length).fill(false));
  markInCommand(words.map((word, index) => new Excerpt(word, [...marks[index]!.keys()], marks[index]!)));
  return marks.map((isSecret, index) =>
    isSecret.map((secret, at) => (secret ? (isSecret[at - 1] ? '' : MASK) : words[index]![at])).join(''),
  );
}

export const maskedName = (name: string) => maskedWords([name])[0]!;
