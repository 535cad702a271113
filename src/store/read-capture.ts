import type { Database } from 'better-sqlite3';
import type {
  CaptureDetails,
  CaptureId,
  CaptureListing,
  CrashFacts,
  DamagedByte,
  MemoryError,
  StackRole,
  StoredCapture,
} from '../model/capture.js';
import type { Holder } from '../model/heap.js';
import type { Loss } from '../model/loss.js';
import type { Site, SiteId, StackId } from '../model/stack.js';
import { unpackGroups, unpackTree } from './packed-blocks.js';
import { prepared } from './prepared.js';

type CaptureRow = Omit<CaptureListing, 'partial' | 'warnings' | 'losses' | 'notes' | 'details'> &
  Record<'warnings' | 'losses' | 'notes' | 'details', string> & { partial: number };

const SELECT_LISTING = `
  SELECT id, process_id AS processId, kind, source, pid, program, bytes, blocks, partial, warnings, losses, notes, details,
         (SELECT coalesce(sum(count), 0) FROM memory_errors WHERE capture_id = captures.id) AS errorCount,
         (SELECT coalesce(sum(count), 0) FROM memory_errors WHERE capture_id = captures.id AND kind = 'crash') AS crashCount
  FROM captures`;

function listingOf(row: CaptureRow): CaptureListing {
  return {
    ...row,
    partial: row.partial !== 0,
    warnings: JSON.parse(row.warnings) as string[],
    losses: JSON.parse(row.losses) as Loss[],
    notes: JSON.parse(row.notes) as string[],
    details: JSON.parse(row.details) as CaptureDetails,
  } as CaptureListing;
}

export function readListings(db: Database): CaptureListing[] {
  return db.prepare<[], CaptureRow>(`${SELECT_LISTING} ORDER BY id`).all().map(listingOf);
}

export function readListing(db: Database, id: CaptureId): CaptureListing | undefined {
  const row = prepared<[CaptureId], CaptureRow>(db, `${SELECT_LISTING} WHERE id = ?`).get(id);
  return row && listingOf(row);
}

export function readCapture(db: Database, listing: CaptureListing): StoredCapture {
  const { id } = listing;
  return {
    ...listing,
    digest: prepared<[CaptureId], string>(db, 'SELECT digest FROM captures WHERE id = ?').pluck().get(id)!,
    sites: readSites(db, id),
    ...readBlocks(db, id),
    errors: readErrors(db, id),
  };
}

/** Rows cross from SQLite as JSON text, in batches: several times faster than one at a time. */
function* rowsOf<Row>(db: Database, id: CaptureId, table: string, columns: string): Generator<Row> {
  const BATCH_ROWS = 50_000;
  const batch = prepared<[CaptureId, number, number], string>(
    db,
    `SELECT json_group_array(json_array(${columns}))
       FROM (SELECT * FROM ${table} WHERE capture_id = ? AND id >= ? AND id < ? ORDER BY id)`,
  ).pluck();
  for (let first = 0; ; first += BATCH_ROWS) {
    const rows = JSON.parse(batch.get(id, first, first + BATCH_ROWS)!) as Row[];
    if (rows.length === 0) return;
    yield* rows;
  }
}

export function readSymbolNames(db: Database, id: CaptureId): string[] {
  return prepared<[CaptureId], string>(db, 'SELECT name FROM symbol_names WHERE capture_id = ? ORDER BY id')
    .pluck()
    .all(id);
}

export function readSites(db: Database, id: CaptureId): Site[] {
  type Text = string | null;
  type Row = [Site['pc'], Site['pcBase'], Text, number | null, Text, number | null, Text];
  const rows = rowsOf<Row>(db, id, 'sites', 'pc, pc_base, library, map_offset, function, function_offset, build_id');
  const sites = Array.from(rows, ([pc, pcBase, library, mapOffset, name, functionOffset, buildId]): Site => {
    return { pc, pcBase, library, mapOffset, function: name, functionOffset, buildId };
  });
  const frames = db.prepare<[CaptureId], [SiteId, ...(number | null)[]]>(
    'SELECT site_id, function_id, file_id, line FROM site_frames WHERE capture_id = ? ORDER BY site_id, depth',
  );
  const names = readSymbolNames(db, id);
  const nameOf = (nameId?: number | null) => (typeof nameId === 'number' ? names[nameId]! : null);
  for (const [site, name, file, line = null] of frames.raw().all(id)) {
    (sites[site]!.frames ??= []).push({ function: nameOf(name), file: nameOf(file), line });
  }
  return sites;
}

export function readBlocks(db: Database, id: CaptureId): Pick<StoredCapture, 'tree' | 'groups' | 'holders'> {
  const [tree, groups, extras, holders] = prepared<[CaptureId], [Uint8Array, Uint8Array, string, string | null]>(
    db,
    'SELECT tree, block_groups, extras, holders FROM capture_blocks WHERE capture_id = ?',
  )
    .raw()
    .get(id)!;
  return {
    tree: unpackTree(tree),
    groups: unpackGroups(groups, extras),
    ...(holders !== null && { holders: JSON.parse(holders) as Holder[] }),
  };
}

function readErrors(db: Database, id: CaptureId): MemoryError[] {
  type Row = Omit<MemoryError, 'damagedBytes' | 'stacks'> &
    Record<StackRole, StackId> & { damagedBytes: string; facts: string; more: number | null };
  return prepared<[CaptureId], Row>(
    db,
    `SELECT kind, address, size, call, count, damaged_bytes AS damagedBytes, more_damaged_bytes AS more,
              allocation_stack_id AS allocation, free_stack_id AS free, failure_stack_id AS failure,
              crash_facts AS facts
       FROM memory_errors WHERE capture_id = ? ORDER BY id`,
  )
    .all(id)
    .map(({ allocation, free, failure, damagedBytes, more, facts, ...error }) => ({
      ...error,
      ...(JSON.parse(facts) as CrashFacts),
      damagedBytes: JSON.parse(damagedBytes) as DamagedByte[],
      ...(more !== null && { moreDamagedBytes: more }),
      stacks: { allocation, free, failure },
    }));
}
