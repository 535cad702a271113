// GWP-ASan's own report on Linux, which words its causes as a tombstone does.
import type { StackRole } from '../../model/capture.js';
import { addressOf, parseAddress } from '../../model/stack.js';
import { Backtrace, type Origin } from '../captures.js';
import { frameLineOf } from './frame-shapes.js';
import { BLOCK, classifyType } from './heap-causes.js';
import type { CrashLine } from './lines.js';
import { CrashReport, distance, roleOf, type Classification } from './report.js';

/** `./demo(main+0x1f) [0x55702b2894ff]` */
const GLIBC_FRAME = /^(.*?)(?:\(([^()+]*)(?:\+(0x[\da-f]{1,16}))?\))? ?\[(0x[\da-f]{1,16})\]$/i;
/** Where a signal handler returns to. */
const TRAMPOLINE_LIBRARY = /(?:^|\/)(?:libc|libpthread|linux-vdso)[.-]/;

export class GwpAsanReport extends CrashReport {
  /** By path: where the file was loaded, as a frame with no symbol shows. */
  private readonly bases = new Map<string, bigint>();

  constructor(origin: Origin, type: string, pointer: string, rest: string) {
    super('gwp-asan', origin);
    this.pid = origin.pid;
    this.isCut = true;
    const access = (this.facts.faultAddress = parseAddress(pointer));
    const classification = (this.classification = {
      ...classifyType(type, 'gwp-asan'),
      address: access,
    } as Classification);
    const [, , , size, start] = BLOCK.exec(rest) ?? [];
    if (size !== undefined) {
      classification.address = start ? parseAddress(start) : access;
      classification.size = Number(size);
      classification.offset = distance(access, classification.address);
    }
    this.beginStack('failure');
  }

  takeLine({ type, fields: [first = '', second = ''] }: CrashLine): boolean {
    if (type === 'heading') this.beginStack(roleOf(first));
    return type === 'heading' || (type === 'frame' && this.takeFrameText(Number(first), second));
  }

  private takeFrameText(index: number, text: string): boolean {
    const [, path, name, hex, absolute] = GLIBC_FRAME.exec(text) ?? [];
    if (absolute === undefined) return false;
    // A file that is not relocated has no offset, since its addresses are the ELF's.
    if (path && !name) this.bases.set(path, hex ? BigInt(absolute) - BigInt(hex) : 0n);
    const named = name ? { function: name, functionOffset: Number(hex ?? 0) } : {};
    return this.takeFrame(frameLineOf(index, { pc: parseAddress(absolute), library: path ? path : null, ...named }));
  }

  /** The report has return addresses, which are moved back into their calls. The faulting frame is exact. */
  override stackOf(role: StackRole): Backtrace | undefined {
    const frames = this.stacks[role]?.frames;
    if (!frames) return undefined;
    const trampoline = frames.findIndex(({ site }) => TRAMPOLINE_LIBRARY.test(site.library ?? ''));
    const stack = new Backtrace(true);
    for (const [at, { index, site }] of frames.entries()) {
      const back = role === 'failure' && trampoline >= 0 && at === trampoline + 1 ? 0 : 1;
      const base = this.bases.get(site.library ?? '');
      const pc = BigInt(site.pc) - (base ?? 0n) - BigInt(back);
      stack.accept(
        frameLineOf(index, {
          ...site,
          pc: addressOf(pc < 0n ? 0n : pc),
          pcBase: base === undefined ? 'absolute' : 'elf',
          functionOffset: site.functionOffset && site.functionOffset - back,
        }),
      );
    }
    return stack;
  }
}
