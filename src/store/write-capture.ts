// Writes a capture to the database.

import type { Database, Statement } from 'better-sqlite3';
import { NO_CRASH_FACTS, type Capture, type CaptureId } from '../model/capture.js';
import { packGroups, packTree } from './packed-blocks.js';
import { prepared } from './prepared.js';
import { replaceFrames } from './site-frames.js';

/** A call into SQLite costs more than inserting a row does, so rows are inserted in batches. */
const BATCH_ROWS = 64;

/** The fields of an error that have no column of their own. */
const FACTS = new Set([...Object.keys(NO_CRASH_FACTS), 'mismatch']);

type SqlValue = string | number | null;

export interface RowSource {
  table: string;
  /** Besides `capture_id` and `id`. */
  columns: string[];
  /** The rows get the ids from 0 up to this, which is left out. */
  endId: number;
  /** Appends a row's values, in the order of `columns`. */
  append: (values: SqlValue[], id: number) => void;
}

function insertRows(db: Database, captureId: number, rows: RowSource): void {
  const { table, columns, endId, append } = rows;
  const placeholders = `(@captureId, ?${', ?'.repeat(columns.length)})`;
  const statementFor = (count: number) =>
    prepared(
      db,
      `INSERT INTO ${table} (capture_id, id, ${columns.join(', ')}) VALUES ${Array(count).fill(placeholders).join()}`,
    );
  let fullBatch: Statement | undefined;
  for (let id = 0; id < endId;) {
    const count = Math.min(BATCH_ROWS, endId - id);
    const values: SqlValue[] = [];
    for (const end = id + count; id < end; id++) {
      values.push(id);
      append(values, id);
    }
    // As arguments, since the driver reads the items of an array more slowly.
    (count === BATCH_ROWS ? (fullBatch ??= statementFor(count)) : statementFor(count)).run({ captureId }, ...values);
  }
}

/** Gives the new capture's id. Ids are never reused. */
export function writeCapture(db: Database, capture: Capture, processId: number): CaptureId {
  const { digest, kind, source, pid, program, bytes, blocks, sites, tree, groups, errors } = capture;
  const json = [capture.warnings, capture.losses, capture.notes, capture.details].map((value) => JSON.stringify(value));
  const { lastInsertRowid } = prepared(
    db,
    `INSERT INTO captures (digest, process_id, kind, source, pid, program, bytes, blocks, partial, warnings, losses, notes, details)
     VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
  ).run(digest, processId, kind, source, pid, program, bytes, blocks, Number(capture.partial), ...json);
  const id = Number(lastInsertRowid);

  insertRows(db, id, {
    table: 'sites',
    columns: ['pc', 'pc_base', 'library', 'map_offset', 'function', 'function_offset', 'build_id'],
    endId: sites.length,
    append(values, index) {
      const site = sites[index]!;
      values.push(site.pc, site.pcBase, site.library, site.mapOffset, site.function, site.functionOffset, site.buildId);
    },
  });
  // A sanitizer's report comes with files and lines.
  const located = sites.flatMap(({ frames }, site) => (frames ? [site] : []));
  if (located.length > 0) replaceFrames(db, id, sites, located);
  const { packed, extras } = packGroups(groups);
  const holders = capture.holders ? JSON.stringify(capture.holders) : null;
  prepared(db, 'INSERT INTO capture_blocks VALUES (?, ?, ?, ?, ?)').run(id, packTree(tree), packed, extras, holders);
  insertRows(db, id, {
    table: 'memory_errors',
    columns: [
      ...['kind', 'address', 'size', 'call', 'count', 'damaged_bytes', 'more_damaged_bytes'],
      ...['allocation_stack_id', 'free_stack_id', 'failure_stack_id', 'crash_facts'],
    ],
    endId: errors.length,
    append(values, index) {
      const error = errors[index]!;
      values.push(error.kind, error.address, error.size, error.call, error.count, JSON.stringify(error.damagedBytes));
      values.push(error.moreDamagedBytes ?? null, error.stacks.allocation, error.stacks.free, error.stacks.failure);
      values.push(JSON.stringify(Object.fromEntries(Object.entries(error).filter(([field]) => FACTS.has(field)))));
    },
  });
  return id;
}
