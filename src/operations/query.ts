// Read-only SQL over the documented views.
import { FoldedCapture } from '../analysis/stacks/folded-capture.js';
import { FrameTable } from '../analysis/stacks/frames.js';
import { Verdict } from '../analysis/verdict.js';
import { unpackEvents } from '../formats/event-packing.js';
import { detailsOf, profileOf, type CaptureId, type CaptureListing, type StoredCapture } from '../model/capture.js';
import type { QueryCursor, QueryResult, QueryValue } from '../model/documents.js';
import { rowsUnder } from '../model/heap.js';
import { CHECKS, type ProcessReport } from '../model/process.js';
import { NO_STACK, type StackId } from '../model/stack.js';
import { addressOfHalves, CALLS, MEMALIGN, REALLOC } from '../model/trace.js';
import { QueryDatabase, type ViewRows } from '../store/query-database.js';
import type { Store } from '../store/store.js';
import { readEventChunks, readEventStacks } from '../store/traces.js';
import { demangleCapture } from '../symbols/demangle.js';
import { storedContext } from './shared/select.js';
import { withStore, type OperationOptions } from './shared/with-store.js';

type Rows = Iterable<QueryValue[]>;

const stackId = (stack: StackId) => (stack === NO_STACK ? null : stack);

function processRow({ id, pid, parentId, program, executable, source, ending, checked, ...more }: ProcessReport) {
  const { how = null, status = null, signal = null } = (ending ?? {}) as Record<string, QueryValue | undefined>;
  return [
    ...[id, pid, parentId, program, executable, more.arguments && JSON.stringify(more.arguments), source],
    ...[how, status, signal, ...CHECKS.map((check) => Number(checked[check]))],
  ];
}

function* leakRows(capture: StoredCapture): Rows {
  const folded = new FoldedCapture(demangleCapture(capture));
  for (const leak of folded.leaks) {
    const { fingerprint, frames, blame } = folded.expand(leak);
    const frame = frames[blame ?? 0];
    yield [
      ...[stackId(leak.stack), fingerprint, leak.bytes, leak.blocks],
      ...[leak.referencedBytes, leak.referencedBlocks, leak.minSize, leak.maxSize],
      ...[frame?.library ?? null, frame?.function ?? null, frame?.file ?? null, frame?.line ?? null],
      ...[leak.allocatedBytes ?? null, leak.allocations ?? null],
    ];
  }
}

function* blockRows({ groups }: StoredCapture): Rows {
  for (const { stack, size, bytes, blocks, zygote, allocatedBytes = null, allocations = null } of groups) {
    yield [
      stackId(stack),
      size,
      bytes,
      blocks,
      zygote === undefined ? null : Number(zygote),
      allocatedBytes,
      allocations,
    ];
  }
}

function profileRows(capture: CaptureListing): QueryValue[][] {
  const profile = profileOf(capture);
  if (!profile) return [];
  const { heap, measure, samplingIntervalBytes, fromStartup, dump, timestampNs, allocatedBytes, allocations } = profile;
  return [
    [
      capture.id,
      heap,
      measure,
      samplingIntervalBytes,
      Number(fromStartup),
      dump,
      profile.startTimestampNs,
      timestampNs,
      allocatedBytes,
      allocations,
    ],
  ];
}

function* errorRows({ errors }: StoredCapture): Rows {
  for (const { kind, address, size, call, count, stacks, ...error } of errors) {
    const stackIds = [stacks.allocation, stacks.free, stacks.failure].map(stackId);
    const { offset, access, signal, detector, message, faultAddress, cause } = error;
    const facts = [offset, access, signal, detector, message, faultAddress, cause].map((fact) => fact ?? null);
    yield [kind, address, size, call, count, ...stackIds, ...facts];
  }
}

function snapshotRows({ id, kind, details }: CaptureListing): QueryValue[][] {
  if (kind !== 'heap') return [];
  const { snapshot } = details;
  const { memory } = snapshot;
  return [
    [
      ...[id, snapshot.takenAtMs, snapshot.series?.id ?? null, memory.residentBytes, memory.swappedBytes],
      ...[memory.liveBytes, memory.liveResidentBytes, memory.unreachableBytes, memory.freeBytes, memory.overheadBytes],
      ...[memory.trimmableBytes, memory.mappedBytes, memory.stackBytes, memory.fileBytes],
    ],
  ];
}

function* holderRows({ holders = [] }: StoredCapture): Rows {
  for (const [index, { kind, name, library, tid, bytes, blocks, sharedBytes }] of holders.entries())
    yield [index + 1, kind, name, library, tid, bytes, blocks, sharedBytes];
}

function* heldRows({ holders = [] }: StoredCapture): Rows {
  for (const [index, holder] of holders.entries()) {
    for (const { row, labels } of rowsUnder(holder)) {
      yield [
        ...[index + 1, labels.length, labels.join(' → '), row.type, row.shape, row.bytes, row.blocks],
        ...[
          row.ownBytes,
          row.ownBlocks,
          row.minSize,
          row.maxSize,
          row.preview,
          stackId(row.allocations[0]?.stack ?? NO_STACK),
        ],
      ];
    }
  }
}

function* frameRows(store: Store, capture: StoredCapture): Rows {
  const stacks = new Set([
    ...capture.groups.map(({ stack }) => stack),
    ...capture.errors.flatMap((error) => Object.values(error.stacks)),
  ]);
  for (const { row } of capture.holders?.flatMap((holder) => [...rowsUnder(holder)]) ?? [])
    for (const { stack } of row.allocations) stacks.add(stack);
  if (capture.kind === 'trace' && capture.details.hasStacks) {
    const stackOf = readEventStacks(store, capture.id);
    for (let event = 1; event <= capture.details.events; event++) stacks.add(stackOf(event));
  }
  const frames = new FrameTable(demangleCapture(capture));
  for (const stack of stacks) {
    for (const [depth, frame] of frames.ofStack(stack).entries()) {
      yield [stack, depth, frame.pc, frame.library, frame.function, frame.file, frame.line];
    }
  }
}

function* eventRows(store: Store, id: CaptureId): Generator<QueryValue[]> {
  const stackOf = detailsOf(store.describeCapture(id), 'trace')?.hasStacks
    ? readEventStacks(store, id)
    : () => NO_STACK;
  for (const { firstEvent, events: packed } of readEventChunks(store, id)) {
    const events = unpackEvents(packed);
    for (let i = 0; i < events.count; i++) {
      const kind = events.kind[i]!;
      const isTimed = events.endNs[i] !== 0;
      yield [
        firstEvent + i,
        events.thread[i]!,
        CALLS[kind]!,
        CALLS[kind] === 'thread_done' ? null : addressOfHalves(events.high[i]!, events.low[i]!),
        kind === REALLOC ? addressOfHalves(events.oldHigh[i]!, events.oldLow[i]!) : null,
        kind <= REALLOC ? events.size[i]! : null,
        kind === MEMALIGN ? events.argument[i]! : null,
        isTimed ? events.startNs[i]! : null,
        isTimed ? events.endNs[i]! : null,
        stackId(stackOf(firstEvent + i)),
      ];
    }
  }
}

function viewRows(store: Store): ViewRows {
  const listings = store.listCaptures();
  const ofEachCapture = (rowsOf: (capture: StoredCapture) => Rows) =>
    function* () {
      for (const { id } of listings) for (const row of rowsOf(store.loadCapture(id))) yield [id, ...row];
    };
  return {
    tables: {
      processes: () => new Verdict(listings, storedContext(store)).processes.map(processRow),
      captures: () =>
        listings.map(({ id, kind, source, pid, program, bytes, blocks, partial, errorCount, warnings, processId }) => [
          ...[id, kind, source, pid, program, bytes, blocks],
          ...[Number(partial), errorCount, warnings.join(' ') || null, processId],
        ]),
      leaks: ofEachCapture(leakRows),
      blocks: ofEachCapture(blockRows),
      profiles: () => listings.flatMap(profileRows),
      errors: ofEachCapture(errorRows),
      snapshots: () => listings.flatMap(snapshotRows),
      holders: ofEachCapture(holderRows),
      held: ofEachCapture(heldRows),
      frames: ofEachCapture((capture) => frameRows(store, capture)),
    },
    events: (id) => eventRows(store, id),
  };
}

/** As `query`, but the rows are read as `use` asks for them, since there can be millions. */
export function withCursor<T>(sql: string, options: OperationOptions, use: (cursor: QueryCursor) => Promise<T> | T) {
  return withStore(options, async (store) => {
    const database = new QueryDatabase(viewRows(store));
    try {
      return await use(database.select(sql));
    } finally {
      database.close();
    }
  });
}

/** Runs one SELECT statement over the views of docs/reference/scripting.md. */
export function query(sql: string, options: OperationOptions = {}): Promise<QueryResult> {
  return withCursor(sql, options, ({ columns, rows }) => ({ columns, rows: [...rows] }));
}
