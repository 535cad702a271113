import { pipeline, Readable } from 'node:stream';
import { createGzip } from 'node:zlib';
import {
  emptyTableToken,
  Profile,
  StringTable,
  type FunctionInput,
  type LocationInput,
  type MappingInput,
  type SampleInput,
} from 'pprof-format';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { printable } from '../../base/printable.js';
import { profileOf, samplingOf } from '../../model/capture.js';
import type { Frame } from '../../model/stack.js';
import { samplesOf, unlistedIn } from '../shares.js';
import { byUrgency, overallVerdict } from '../wording/verdict.js';
import { caveatsOf, frameName, oncePerFrame, titledVerdict } from './common.js';

const SAMPLES_IN_A_PIECE = 2048;

/** Keeps pprof from naming the addresses again, from whatever binary lies at that path on its machine. */
const ALREADY_NAMED = { hasFunctions: true, hasFilenames: true, hasLineNumbers: true, hasInlineFrames: true };

/** What the samples refer to. Ids count from 1. */
class Tables {
  readonly strings = new StringTable();
  readonly mappings = new Map<string, MappingInput>();
  readonly functions = new Map<string, FunctionInput>();
  readonly locations: LocationInput[] = [];

  readonly locationOf = oncePerFrame((frame) =>
    this.locations.push({
      id: this.locations.length + 1,
      mappingId: frame.library === null ? 0 : this.mappingOf(frame.library),
      address: BigInt(frame.pc),
      line: [{ functionId: this.functionOf(frame), line: frame.line ?? 0 }],
    }),
  );

  /** pprof prints these to a terminal. */
  text(text: string): number {
    return this.strings.dedup(printable(text));
  }

  private mappingOf(library: string) {
    if (!this.mappings.has(library))
      this.mappings.set(library, { id: this.mappings.size + 1, filename: this.text(library), ...ALREADY_NAMED });
    return this.mappings.get(library)!.id;
  }

  private functionOf(frame: Frame) {
    const [name, filename] = [this.text(frameName(frame)), this.text(frame.file ?? '')];
    const key = `${name} ${filename}`;
    if (!this.functions.has(key)) this.functions.set(key, { id: this.functions.size + 1, name, filename });
    return this.functions.get(key)!.id;
  }
}

const encodeSamples = (sample: SampleInput[]) =>
  new Profile({ sample, stringTable: new StringTable(emptyTableToken) }).encode();

/** As Go's heap profiles name them. Each has a count and a size, and the first is what the capture's bytes are. */
function measuresOf({ head }: FoldedCapture): string[] {
  const measure = profileOf(head)?.measure;
  return measure ? { live: ['inuse', 'alloc'], peak: ['peak'], allocated: ['alloc'] }[measure] : ['inuse'];
}

/** Protocol buffers laid end to end read as one, so the samples need not all be in memory. */
function* messages(captures: FoldedCapture[]): Iterable<Uint8Array> {
  const tables = new Tables();
  // pprof adds up all samples of a type, so each capture has types of its own.
  const drawn = captures
    .filter((capture) => capture.groups.length > 0 || unlistedIn(capture))
    .sort((a, b) => byUrgency(a.head, b.head));
  const typesOf = (measure: string, suffix = '', counted = 'objects') => [
    { type: tables.text(`${measure}_${counted}${suffix}`), unit: tables.text('count') },
    { type: tables.text(`${measure}_space${suffix}`), unit: tables.text('bytes') },
  ];
  const ownTypes = drawn.map((capture) => {
    const { head } = capture;
    const [suffix, counted] = [drawn.length > 1 ? `_${head.id}` : '', samplingOf(head) > 0 ? 'samples' : 'objects'];
    return measuresOf(capture).flatMap((measure) => typesOf(measure, suffix, counted));
  });
  const sampleType = drawn.length > 0 ? ownTypes.flat() : typesOf('inuse');
  for (const [index, capture] of drawn.entries()) {
    const types = ownTypes[index]!;
    const first = sampleType.indexOf(types[0]!);
    const label = [{ key: tables.text('capture'), str: tables.text(String(capture.head.id)) }];
    const zeros = sampleType.map(() => 0);
    const samples: SampleInput[] = [];
    const stacks = [...capture.leaks, ...capture.freed()];
    for (const { frames, bytes, blocks, allocations = 0, allocatedBytes = 0 } of samplesOf(capture, stacks)) {
      const figures = [blocks, bytes, allocations, allocatedBytes].slice(0, types.length);
      const value = zeros.toSpliced(first, types.length, ...figures);
      samples.push({ locationId: frames.map(tables.locationOf), value, label });
      if (samples.length === SAMPLES_IN_A_PIECE) yield encodeSamples(samples.splice(0));
    }
    if (samples.length > 0) yield encodeSamples(samples);
  }
  // A recording's dumps stand oldest first.
  const isOfFirst = ({ head }: FoldedCapture) =>
    profileOf(head) &&
    head.processId === drawn[0]!.head.processId &&
    profileOf(head)!.heap === profileOf(drawn[0]!.head)?.heap;
  const lastDump = drawn.findLastIndex(isOfFirst);
  const comments = captures.flatMap(({ head }) => [titledVerdict(head), ...caveatsOf(head)]);
  yield new Profile({
    sampleType,
    defaultSampleType: (ownTypes[lastDump] ?? sampleType)[1]!.type,
    comment: (captures.length > 0 ? comments : [overallVerdict([]).text]).map((text) => tables.text(text)),
    mapping: [...tables.mappings.values()],
    function: [...tables.functions.values()],
    location: tables.locations,
    stringTable: tables.strings,
  }).encode();
}

export function render(captures: FoldedCapture[]): AsyncIterable<Uint8Array> {
  // A failure destroys the last stream too, and so reaches its reader.
  return pipeline(Readable.from(messages(captures)), createGzip(), () => undefined);
}
