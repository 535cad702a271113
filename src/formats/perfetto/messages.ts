// The part of Perfetto's trace format that a heap profile needs. A field that is absent reads as zero or as empty.
import { bigintOf, messageType, numberOf, type Uint64 } from '../protobuf.js';

const SCHEMA = `
message Packet {
  optional uint32 sequence = 10; optional uint32 flags = 13; optional bool cleared = 41; optional uint32 dropped = 42;
  optional Interned interned = 12; optional Profile profile = 37;
  optional Module module = 61; optional Deobfuscation deobfuscation = 64;
  optional ProcessTree processTree = 2; optional Config config = 33; optional System system = 45;
  optional Stats stats = 35;
  optional bytes deflated = 50; optional bytes zstd = 133;
}
message Interned {
  repeated Text buildIds = 16; repeated Text paths = 17; repeated Text functions = 5; repeated Text files = 18;
  repeated Mapping mappings = 19; repeated Frame frames = 6; repeated Callstack callstacks = 7;
}
message Profile {
  repeated Text strings = 1; repeated Mapping mappings = 4; repeated Frame frames = 2; repeated Callstack callstacks = 3;
  repeated Dump dumps = 5; optional bool continued = 6; optional uint32 index = 7;
}
message Text { optional uint64 id = 1; optional bytes bytes = 2; }
message Mapping {
  optional uint64 id = 1; optional uint64 buildId = 2; optional uint64 startOffset = 3; optional uint64 loadBias = 6;
  repeated uint64 path = 7;
}
message Frame {
  optional uint64 id = 1; optional uint64 name = 2; optional uint64 mapping = 3; optional uint64 pc = 4;
  optional uint64 file = 5; optional uint32 line = 6;
}
message Callstack { optional uint64 id = 1; repeated uint32 frames = 2; }
message Dump {
  optional uint32 pid = 1; repeated Sample samples = 2; optional bool fromStartup = 3; optional uint64 timestamp = 9;
  optional string heap = 11; optional uint64 interval = 12; optional uint64 firstInterval = 13;
  optional bool rejected = 4; optional bool disconnected = 6; optional bool overran = 7; optional bool corrupted = 8;
  optional bool hitGuardrail = 10; optional uint32 clientError = 14; optional uint64 start = 15;
}
message Sample {
  optional uint64 callstack = 1; optional uint64 allocated = 2; optional uint64 freed = 3;
  optional uint64 allocations = 5; optional uint64 frees = 6; optional uint64 peak = 8; optional uint64 peakCount = 9;
}
message Module { optional string path = 1; optional bytes buildId = 2; repeated Address addresses = 3; }
message Address { optional uint64 pc = 1; repeated Line lines = 2; }
message Line { optional string name = 1; optional string file = 2; optional uint32 line = 3; }
message Deobfuscation { optional string app = 1; repeated Class classes = 3; }
message Class { optional string obfuscated = 1; optional string name = 2; repeated Method methods = 4; }
message Method { optional string obfuscated = 1; optional string name = 2; }
message ProcessTree { repeated Process processes = 1; }
message Process { optional uint32 pid = 1; repeated string words = 3; }
message Config { repeated Source sources = 2; }
message Source { optional SourceConfig config = 1; }
message SourceConfig { optional string name = 1; optional uint32 buffer = 2; optional Heapprofd heapprofd = 105; }
message Heapprofd { optional uint64 interval = 1; repeated string names = 2; repeated uint32 pids = 4; optional bool all = 5; }
message Stats { repeated BufferStats buffers = 1; optional uint32 finalFlush = 15; }
message BufferStats { optional uint64 discardedChunks = 18; optional uint64 packetLosses = 19; }
message System { optional string fingerprint = 2; }`;

export interface Packet {
  sequence: number;
  flags: number;
  cleared: boolean;
  dropped: number;
  interned: Interned | null;
  profile: Profile | null;
  module: Module | null;
  deobfuscation: Deobfuscation | null;
  processTree: { processes: { pid: number; words: string[] }[] } | null;
  config: { sources: { config: { name: string; buffer: number; heapprofd: Heapprofd | null } | null }[] } | null;
  system: { fingerprint: string } | null;
  stats: { buffers: Record<'discardedChunks' | 'packetLosses', Uint64>[]; finalFlush: number } | null;
  deflated: Uint8Array;
  zstd: Uint8Array;
}

export interface Interned extends Record<'buildIds' | 'paths' | 'functions' | 'files', Text[]> {
  mappings: Mapping[];
  frames: Frame[];
  callstacks: Callstack[];
}

export interface Profile extends Pick<Interned, 'mappings' | 'frames' | 'callstacks'> {
  strings: Text[];
  dumps: Dump[];
  continued: boolean;
  index: number;
}

export interface Text {
  id: Uint64;
  bytes: Uint8Array;
}

export type Mapping = Record<'id' | 'buildId' | 'startOffset' | 'loadBias', Uint64> & { path: Uint64[] };
export type Frame = Record<'id' | 'name' | 'mapping' | 'pc' | 'file', Uint64> & { line: number };

export interface Callstack {
  id: Uint64;
  /** Outermost first. Only the low halves of their ids: they are most of a file, and a whole one is an object. */
  frames: number[];
}

type DumpFlag = 'fromStartup' | 'rejected' | 'disconnected' | 'overran' | 'corrupted' | 'hitGuardrail';

export interface Dump
  extends Record<DumpFlag, boolean>, Record<'timestamp' | 'start' | 'interval' | 'firstInterval', Uint64> {
  pid: number;
  samples: Sample[];
  heap: string;
  clientError: number;
}

export type Sample = Record<
  'callstack' | 'allocated' | 'freed' | 'allocations' | 'frees' | 'peak' | 'peakCount',
  Uint64
>;

export interface Module {
  path: string;
  buildId: Uint8Array;
  /** The lines of an address are its inlined calls, innermost first. */
  addresses: { pc: Uint64; lines: { name: string; file: string; line: number }[] }[];
}

type Renamed = Record<'obfuscated' | 'name', string>;

export interface Deobfuscation {
  app: string;
  classes: (Renamed & { methods: Renamed[] })[];
}

export interface Heapprofd {
  interval: Uint64;
  names: string[];
  pids: number[];
  all: boolean;
}

export const packetType = messageType<Packet>(SCHEMA, 'Packet');

/** A key for a map. An id can be a pointer, and one with a tag exceeds 2^53. */
export type Id = number | bigint;

export const idOf = (id: Uint64): Id => (id.high >>> 21 === 0 ? numberOf(id) : bigintOf(id));
