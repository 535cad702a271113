import { symlinkSync } from 'node:fs';
import { UserError } from '../base/user-error.js';
import type { SourceFrame } from '../model/stack.js';
import { findGnuTool, findLlvmTool, INSTALL_ADVICE, ToolProcess, type Scratch } from './tools.js';

const PLACE = /^(.*?):([1-9]\d*)(?::\d+)?(?: \(discriminator \d+\))?$/;

/** Most lines recur, and keeping one copy of each lets the tool's output be freed. */
interface KnownLines {
  names: Map<string, string>;
  places: Map<string, Omit<SourceFrame, 'function'>>;
}

// take(int)
// /src/p.cpp:12:3        one pair for each inlined call, innermost first; `??` and line 0 where unknown
function parseAnswer(answer: string, known: KnownLines): SourceFrame[] {
  const lines = answer.split('\n');
  const frames: SourceFrame[] = [];
  for (let at = 0; at + 1 < lines.length; at += 2) {
    const [name, placeText] = [lines[at]!, lines[at + 1]!];
    let place = known.places.get(placeText);
    if (!place) {
      const parts = PLACE.exec(placeText);
      known.places.set(placeText, (place = { file: parts?.[1] ?? null, line: parts && Number(parts[2]) }));
    }
    let kept = known.names.get(name);
    if (kept === undefined) known.names.set(name, (kept = name));
    frames.push({ function: name === '??' ? null : kept, file: place.file, line: place.line });
  }
  return frames;
}

/** Asks llvm-symbolizer, or else addr2line. All questions are sent at once, and answers are taken as they come. */
export class Symbolizer {
  private readonly llvm: string | undefined;
  private readonly program: string;
  private readonly known: KnownLines = { names: new Map(), places: new Map() };
  private running?: ToolProcess;

  constructor(
    private readonly scratch: Scratch,
    warn: (text: string) => void,
  ) {
    this.llvm = findLlvmTool('llvm-symbolizer');
    const program = this.llvm ?? findGnuTool('addr2line');
    if (!program) throw new UserError(`Neither llvm-symbolizer nor addr2line was found. ${INSTALL_ADVICE}`);
    if (!this.llvm)
      warn(`llvm-symbolizer was not found, so addr2line is used, which can misname inlined calls. ${INSTALL_ADVICE}`);
    this.program = program;
  }

  /** The frames of each address, in order and in batches. After a failure, the next call starts the tool anew. */
  async *lookUp(file: string, addresses: number[]): AsyncGenerator<SourceFrame[][]> {
    const { tool, separator } = this.llvm ? this.askLlvm(file, addresses) : this.askAddr2line(file, addresses);
    let owed = addresses.length;
    try {
      for (let rest = ''; owed > 0;) {
        const answers = (rest + (await tool.read())).split(separator);
        rest = answers.pop()!;
        const batch = answers.filter(Boolean).slice(0, owed);
        owed -= batch.length;
        yield batch.map((answer) => parseAnswer(answer, this.known));
      }
    } finally {
      if (owed > 0 || !this.llvm) this.stop();
    }
  }

  stop(): void {
    this.running?.stop();
    this.running = undefined;
  }

  private askLlvm(file: string, addresses: number[]) {
    const tool = (this.running ??= new ToolProcess(this.program, ['--inlining', '--demangle'], this.scratch.newPath()));
    let plain = file;
    // The tool's input has no escapes.
    if (/["\r\n]/.test(file)) symlinkSync(file, (plain = this.scratch.newPath()));
    tool.write(addresses.map((address) => `"${plain}" 0x${address.toString(16)}\n`).join(''));
    return { tool, separator: '\n\n' };
  }

  /** addr2line starts each answer with its address and ends it with nothing, so one more question closes the last. */
  private askAddr2line(file: string, addresses: number[]) {
    const tool = (this.running = new ToolProcess(
      this.program,
      ['-a', '-f', '-i', '-C', '-e', file],
      this.scratch.newPath(),
    ));
    tool.write([...addresses, 0].map((address) => `0x${address.toString(16)}\n`).join(''));
    return { tool, separator: /(?:^|\n)0x[\da-f]+\n/ };
  }
}
