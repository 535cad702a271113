// Rust's two manglings. C++ demanglers half decode the legacy one, and older tools know only part of v0.

const LEGACY_ESCAPES: Record<string, string> = {
  SP: '@',
  BP: '*',
  RF: '&',
  LT: '<',
  GT: '>',
  LP: '(',
  RP: ')',
  C: ',',
};

function decodeLegacyPart(part: string): string {
  return part
    .replace(/^_\$/, '$')
    .replace(/\.\.|\$([A-Z]{1,2})\$|\$u([\da-f]{2,5})\$/g, (escape, name?: string, code?: string) => {
      if (code !== undefined) return String.fromCodePoint(parseInt(code, 16));
      return name === undefined ? '::' : (LEGACY_ESCAPES[name] ?? escape);
    });
}

// _ZN5alloc2rc11Rc$LT$T$GT$3new17hb15cd2c9cd705d9dE
// alloc::rc::Rc$LT$T$GT$::new::hb15cd2c9cd705d9d          the same after a C++ demangler
function legacyParts(symbol: string): string[] | undefined {
  const halfDecoded = /^([\w$.:]+)::h[\da-f]{16}(?:$| ?[.([])/.exec(symbol)?.[1];
  if (halfDecoded !== undefined) return halfDecoded.split('::');
  let rest = /^_ZN([\w$.]+)17h[\da-f]{16}E(?:$|\.)/.exec(symbol)?.[1];
  if (rest === undefined) return undefined;
  const parts: string[] = [];
  while (rest !== '') {
    const digits: string | undefined = /^[1-9]\d*/.exec(rest)?.[0];
    if (digits === undefined || digits.length + Number(digits) > rest.length) return undefined;
    parts.push(rest.slice(digits.length, digits.length + Number(digits)));
    rest = rest.slice(digits.length + Number(digits));
  }
  return parts;
}

// prettier-ignore
const BASIC_TYPES: Record<string, string> = {
  a: 'i8', b: 'bool', c: 'char', d: 'f64', e: 'str', f: 'f32', h: 'u8', i: 'isize', j: 'usize', l: 'i32', m: 'u32',
  n: 'i128', o: 'u128', p: '_', s: 'i16', t: 'u16', u: '()', v: '...', x: 'i64', y: 'u64', z: '!',
};
const BASE_62 = '0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ';
const SPECIAL_NAMESPACES: Record<string, string> = { C: 'closure', S: 'shim' };
/** Back references let a short symbol loop, or stand for an enormous name. */
const MAX_CHARACTERS_READ = 100_000;
const MAX_DEPTH = 300;

class Malformed extends Error {}

/** RFC 3492, with `_` for its `-`. */
function decodePunycode(text: string): string {
  const split = text.lastIndexOf('_');
  const points = Array.from(text.slice(0, Math.max(split, 0)), (letter) => letter.charCodeAt(0));
  let [point, place, bias] = [128, 0, 72];
  for (let at = split + 1, damping = 700; at < text.length; damping = 2) {
    let delta = 0;
    for (let weight = 1, step = 36; ; step += 36) {
      const digit = 'abcdefghijklmnopqrstuvwxyz0123456789'.indexOf(text[at++] ?? '?');
      if (digit < 0) throw new Malformed();
      delta += digit * weight;
      const threshold = Math.min(26, Math.max(1, step - bias));
      if (digit < threshold) break;
      weight *= 36 - threshold;
    }
    point += Math.floor((place + delta) / (points.length + 1));
    place = (place + delta) % (points.length + 1);
    if (!(point <= 0x10ffff)) throw new Malformed();
    points.splice(place++, 0, point);
    delta = Math.floor(delta / damping);
    delta += Math.floor(delta / points.length);
    for (bias = 0; delta > 455; bias += 36) delta = Math.floor(delta / 35);
    bias += Math.floor((36 * delta) / (delta + 38));
  }
  return points.map((one) => String.fromCodePoint(one)).join('');
}

/** Reads what follows `_R`, with a method for each rule of the grammar. It spells names as llvm-symbolizer does. */
class V0Reader {
  private at = 0;
  private charactersRead = 0;
  private depth = 0;
  private boundLifetimes = 0;

  constructor(private readonly text: string) {}

  /** The crate that instantiated the function may follow, and is no part of the name. */
  symbol(): string {
    const name = this.path('::');
    if (this.at < this.text.length) this.path('::');
    if (this.at < this.text.length) throw new Malformed();
    return name;
  }

  /** A value's generic arguments follow `::`, and a type's follow nothing. */
  private path(beforeArguments = ''): string {
    return this.nested(() => {
      const tag = this.next();
      if (tag === 'B') return this.backReference(() => this.path(beforeArguments));
      if (tag === 'I') return `${this.path(beforeArguments)}${beforeArguments}<${this.list(() => this.argument())}>`;
      if (tag === 'N') return this.member(this.next(), this.path(beforeArguments));
      if (tag === 'Y') return `<${this.type()} as ${this.path()}>`;
      this.optionalNumber('s');
      if (tag === 'C') return this.identifier();
      if (tag !== 'M' && tag !== 'X') throw new Malformed();
      // The module that holds the `impl` is not shown.
      this.path();
      return tag === 'M' ? `<${this.type()}>` : `<${this.type()} as ${this.path()}>`;
    });
  }

  private member(namespace: string, parent: string): string {
    const [index, name] = [this.optionalNumber('s'), this.identifier()];
    if (/[a-z]/.test(namespace)) return name === '' ? parent : `${parent}::${name}`;
    return `${parent}::{${SPECIAL_NAMESPACES[namespace] ?? namespace}${name && `:${name}`}#${index}}`;
  }

  private argument(): string {
    if (this.takes('L')) return this.lifetime(this.number());
    return this.takes('K') ? this.constant() : this.type();
  }

  private type(): string {
    return this.nested(() => {
      const tag = this.next();
      switch (tag) {
        case 'A':
          return `[${this.type()}; ${this.constant()}]`;
        case 'B':
          return this.backReference(() => this.type());
        case 'D':
          return this.traitObject();
        case 'F':
          return this.bound(() => this.signature());
        case 'O':
        case 'P':
          return `*${tag === 'O' ? 'mut' : 'const'} ${this.type()}`;
        case 'Q':
        case 'R': {
          const index = this.takes('L') ? this.number() : 0;
          return `&${index ? `${this.lifetime(index)} ` : ''}${tag === 'Q' ? 'mut ' : ''}${this.type()}`;
        }
        case 'S':
          return `[${this.type()}]`;
        case 'T': {
          const types = this.items(() => this.type());
          return `(${types.join(', ')}${types.length === 1 ? ',' : ''})`;
        }
      }
      if (tag in BASIC_TYPES) return BASIC_TYPES[tag]!;
      this.at--;
      return this.path();
    });
  }

  private signature(): string {
    const safety = this.takes('U') ? 'unsafe ' : '';
    const abi = this.takes('K') ? `extern "${this.takes('C') ? 'C' : this.identifier().replaceAll('_', '-')}" ` : '';
    return `${safety}${abi}fn(${this.list(() => this.type())})${this.takes('u') ? '' : ` -> ${this.type()}`}`;
  }

  private traitObject(): string {
    const traits = this.bound(() => this.items(() => this.trait()).join(' + '));
    if (!this.takes('L')) throw new Malformed();
    const index = this.number();
    return `dyn ${traits}${index ? ` + ${this.lifetime(index)}` : ''}`;
  }

  private trait(): string {
    let name = this.path();
    while (this.takes('p'))
      name = `${name.endsWith('>') ? `${name.slice(0, -1)}, ` : `${name}<`}${this.identifier()} = ${this.type()}>`;
    return name;
  }

  private constant(): string {
    const tag = this.next();
    if (tag === 'p') return '_';
    if (tag === 'B') return this.backReference(() => this.nested(() => this.constant()));
    if (!'abchijlmnostxy'.includes(tag)) throw new Malformed();
    const sign = this.takes('n') ? '-' : '';
    let digits = '0';
    while (!this.takes('_')) digits += this.next();
    if (!/^[\da-f]{1,33}$/.test(digits)) throw new Malformed();
    const value = BigInt(`0x${digits}`);
    if (tag === 'b') return String(value !== 0n);
    if (tag !== 'c') return `${sign}${value}`;
    return value >= 32 && value < 127 ? `'${String.fromCharCode(Number(value))}'` : `'\\u{${value.toString(16)}}'`;
  }

  /** What stands under `for<'a, 'b>`. */
  private bound(read: () => string): string {
    const count = this.optionalNumber('G');
    if (count > this.text.length) throw new Malformed();
    this.spend(count);
    this.boundLifetimes += count;
    const names = Array.from({ length: count }, (_, index) => this.lifetime(count - index));
    const inner = read();
    this.boundLifetimes -= count;
    return count === 0 ? inner : `for<${names.join(', ')}> ${inner}`;
  }

  private lifetime(index: number): string {
    if (index === 0) return "'_";
    const position = this.boundLifetimes - index;
    if (position < 0) throw new Malformed();
    return position < 26 ? `'${BASE_62[10 + position]!}` : `'z${position - 25}`;
  }

  private identifier(): string {
    const isPunycode = this.takes('u');
    const digits = /^(?:0|[1-9]\d*)/.exec(this.text.slice(this.at, this.at + 6))?.[0];
    if (digits === undefined) throw new Malformed();
    this.at += digits.length;
    this.takes('_');
    const name = this.text.slice(this.at, (this.at += Number(digits)));
    if (this.at > this.text.length) throw new Malformed();
    this.spend(name.length);
    return isPunycode ? decodePunycode(name) : name;
  }

  private backReference(read: () => string): string {
    const [start, target] = [this.at - 1, this.number()];
    if (target >= start) throw new Malformed();
    const after = this.at;
    this.at = target;
    const result = read();
    this.at = after;
    return result;
  }

  /** `_` is 0, and `0_` is 1. */
  private number(): number {
    if (this.takes('_')) return 0;
    let value = 0;
    while (!this.takes('_')) value = value * 62 + BASE_62.indexOf(this.next());
    return value + 1;
  }

  private optionalNumber(tag: string): number {
    return this.takes(tag) ? this.number() + 1 : 0;
  }

  private items(read: () => string): string[] {
    const items: string[] = [];
    while (!this.takes('E')) items.push(read());
    return items;
  }

  private list(read: () => string): string {
    return this.items(read).join(', ');
  }

  private nested(read: () => string): string {
    if (++this.depth > MAX_DEPTH) throw new Malformed();
    const result = read();
    this.depth--;
    return result;
  }

  private takes(tag: string): boolean {
    if (this.text[this.at] !== tag) return false;
    this.next();
    return true;
  }

  private next(): string {
    if (this.at >= this.text.length) throw new Malformed();
    this.spend(1);
    return this.text[this.at++]!;
  }

  private spend(characters: number): void {
    if ((this.charactersRead += characters) > MAX_CHARACTERS_READ) throw new Malformed();
  }
}

/** Without the hashes, which change from build to build. Any other name, or a malformed one, is returned as it is. */
export function demangleRust(symbol: string): string {
  const v0 = /^_R([A-Z]\w*)(?:$|[.$])/.exec(symbol)?.[1];
  if (v0 === undefined) return legacyParts(symbol)?.map(decodeLegacyPart).join('::') ?? symbol;
  try {
    return new V0Reader(v0).symbol();
  } catch (error) {
    if (error instanceof Malformed) return symbol;
    throw error;
  }
}
