// The file in which the shim keeps the stacks of a trace:
import { createHash } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import split from 'split2';
import { UserError } from '../../base/user-error.js';
import { fileBeside, type Input } from '../../input/input.js';
import { openTexts } from '../../input/open.js';
import { lossOf } from '../../model/loss.js';
import { NO_STACK, type Site, type SiteId, type StackId } from '../../model/stack.js';
import type { TraceEnding, TraceSink, TraceStacks } from '../../model/trace.js';
import { CallTreeBuilder } from '../call-tree-builder.js';
import type { CaptureSink, TextFormat } from '../format.js';
import { BuildIds, FrameLineParser } from '../lines/frames.js';

// mdtool trace stacks v1
// Events: 3
// Build id of /x/demo: 79005c16
// frame 7 #00  pc 00000000000011c8  /x/demo (grow+72)
// stack 12 7
// events 12 12 0
// END

const MAX_LINE_BYTES = 1 << 20;

const TITLE = 'mdtool trace stacks v1';
const SPACE = 0x20;
const ZERO = 0x30;

class Damage extends Error {}

class StackFileParser {
  private lines = 0;
  private statedEvents: number | undefined;
  private hasEnd = false;
  private readonly buildIds = new BuildIds();
  private readonly frameLines = new FrameLineParser();
  private readonly sites: Site[] = [];
  private readonly siteByKey = new Map<string, SiteId>();
  private readonly tree = new CallTreeBuilder();
  /** By the ids of the file. */
  private readonly frames = new Map<number, SiteId>();
  private readonly stacks = new Map<number, StackId>([[0, NO_STACK]]);
  /** It grows with what is read, since the stated count may be anything. */
  private byEvent = new Int32Array(1024);
  private eventCount = 0;

  line(text: string): void {
    const line = text.trim();
    let match;
    if (++this.lines === 1) {
      if (line !== TITLE) throw new Damage(`it does not begin with "${TITLE}"`);
    } else if (line === '') return;
    else if (this.hasEnd) this.fail('follows END');
    else if (line.startsWith('events ')) this.addEvents(line);
    else if (/^stack \d[\d ]*$/.test(line)) this.addStack(line.split(/ +/).slice(1).map(Number));
    else if ((match = /^frame (\d+)\s+#\d+(.*)$/s.exec(line))) this.addFrame(Number(match[1]), match[2]!);
    else if ((match = /^Events: (\d+)$/.exec(line))) this.statedEvents = Number(match[1]);
    else if (line === 'END') this.hasEnd = true;
    else if (!this.buildIds.read(line)) this.fail();
  }

  finish(): TraceStacks {
    if (!this.hasEnd) throw new Damage('it is cut off before its END');
    if (this.statedEvents !== this.eventCount) {
      throw new Damage(`it lists ${this.eventCount} events, and its header says ${this.statedEvents ?? 'nothing'}`);
    }
    const sites = this.sites.map((site) => this.buildIds.identify(site));
    const tree = this.tree.build();
    const byEvent = this.byEvent.subarray(0, this.eventCount);
    const hash = createHash('sha256').update(JSON.stringify(sites)).update(tree.parents).update(tree.sites);
    return { sites, tree, byEvent, digest: hash.update(byEvent).digest('hex') };
  }

  private addFrame(id: number, afterIndex: string): void {
    // The width of an index tells a log's frame styles apart, and here the style is always the simple one.
    const frame = this.frameLines.find(`#00${afterIndex}`)?.message;
    if (!frame) this.fail();
    if (this.frames.has(id)) this.fail(`defines frame ${id} again`);
    if (!this.siteByKey.has(frame.key)) this.siteByKey.set(frame.key, this.sites.push(frame.site) - 1);
    this.frames.set(id, this.siteByKey.get(frame.key)!);
  }

  private addStack([id = 0, ...frames]: number[]): void {
    if (this.stacks.has(id)) this.fail(`defines stack ${id} again`);
    const sites = frames.map((frame) => this.frames.get(frame) ?? this.fail(`names an unknown frame, ${frame}`));
    this.stacks.set(id, this.tree.intern(sites));
  }

  /** Nearly all of the file is such lines, so they are not split into strings. */
  private addEvents(line: string): void {
    if (this.eventCount + line.length > this.byEvent.length) {
      const larger = new Int32Array(2 * this.eventCount + line.length);
      larger.set(this.byEvent.subarray(0, this.eventCount));
      this.byEvent = larger;
    }
    for (let at = 'events '.length; at < line.length; at++) {
      const start = at;
      let id = 0;
      for (let code; at < line.length && (code = line.charCodeAt(at)) !== SPACE; at++) {
        if (code < ZERO || code > ZERO + 9) this.fail();
        id = 10 * id + code - ZERO;
      }
      if (at > start)
        this.byEvent[this.eventCount++] = this.stacks.get(id) ?? this.fail(`names an unknown stack, ${id}`);
    }
  }

  private fail(problem = 'cannot be read'): never {
    throw new Damage(`line ${this.lines} ${problem}`);
  }
}

/** The stacks in a file, or a clause on why there are none. */
async function readStackFile(path: string): Promise<TraceStacks | string> {
  const parser = new StackFileParser();
  const parse = (line: string) => {
    parser.line(line);
  };
  try {
    for await (const [text, input] of openTexts(path, { onSkipped: () => undefined })) {
      await pipeline(text.chunks, split(parse, { maxLength: MAX_LINE_BYTES }).resume());
      if (input.damage) return 'its compressed data is cut off or corrupt';
    }
    return parser.finish();
  } catch (error) {
    if (error instanceof Damage || error instanceof UserError) return error.message.replace(/\.$/, '');
    if (error instanceof Error && error.message === 'maximum buffer reached') return 'one of its lines is far too long';
    throw error;
  }
}

/** Gives the function that starts a file's traces, with the stacks of the file beside it if there is one. */
export async function traceStarter(input: Input, sink: CaptureSink): Promise<() => TraceSink> {
  const path = fileBeside(input, '.stacks');
  if (path === undefined) return () => sink.trace();
  const stacks = await readStackFile(path);
  sink.alsoRead(path);
  return () => pairedTrace(sink, path, stacks);
}

function pairedTrace(sink: CaptureSink, path: string, stacks: TraceStacks | string): TraceSink {
  const trace = sink.trace(typeof stacks === 'string' ? undefined : stacks);
  let eventCount = 0;

  const without = (ending: TraceEnding, problem: string): TraceEnding => ({
    ...ending,
    digest: `${ending.digest}-unpaired`,
    losses: [...ending.losses, lossOf('unusable-stacks', { subject: path, detail: problem })],
  });
  return {
    add(events, packed) {
      eventCount += events.count;
      trace.add(events, packed);
    },
    finish(ending) {
      if (typeof stacks === 'string') trace.finish(without(ending, stacks));
      else if (stacks.byEvent.length !== eventCount)
        trace.finish(without(ending, `it is for ${stacks.byEvent.length} events, and the trace has ${eventCount}`));
      else trace.finish({ ...ending, digest: `${ending.digest}-${stacks.digest}` }, stacks);
    },
  };
}

/** A stack file that came without its trace. Its frames must not pass for a log's. */
export const strayStackFileFormat: TextFormat = {
  recognize: (head) => head.startsWith('mdtool trace stacks v'),

  read({ name }, sink) {
    sink.note(
      `${name} holds the stacks of a trace, and was not read, since it means nothing by itself. ` +
        'Name the trace, with both files side by side in a folder as TRACE and TRACE.stacks.',
    );
    return Promise.resolve({ lines: 0 });
  },
};
