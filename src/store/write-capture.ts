// Writes a capture to the database.

import type { Database } from 'better-sqlite3';
import { NO_CRASH_FACTS, type Capture, type CaptureId, type MemoryError } from '../model/capture.js';
import { packGroups, packTree } from './packed-blocks.js';
import { insertRows, prepared, type SqlValue } from './prepared.js';
import { replaceFrames } from './site-frames.js';

/** The fields of an error that have no column of their own. */
const FACTS = new Set([...Object.keys(NO_CRASH_FACTS), 'mismatch']);

const SITE_COLUMNS = ['id', 'pc', 'pc_base', 'library', 'map_offset', 'function', 'function_offset', 'build_id'];
const ERROR_COLUMNS = [
  ...['id', 'kind', 'address', 'size', 'call', 'count', 'damaged_bytes', 'more_damaged_bytes'],
  ...['allocation_stack_id', 'free_stack_id', 'failure_stack_id', 'crash_facts'],
];

function errorValues(error: MemoryError, id: number): SqlValue[] {
  const { kind, address, size, call, count, damagedBytes, moreDamagedBytes = null, stacks } = error;
  const facts = Object.fromEntries(Object.entries(error).filter(([field]) => FACTS.has(field)));
  return [
    ...[id, kind, address, size, call, count, JSON.stringify(damagedBytes), moreDamagedBytes],
    ...[stacks.allocation, stacks.free, stacks.failure, JSON.stringify(facts)],
  ];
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

  const siteValues: SqlValue[] = [];
  for (const [index, { pc, pcBase, library, mapOffset, function: name, functionOffset, buildId }] of sites.entries())
    siteValues.push(index, pc, pcBase, library, mapOffset, name, functionOffset, buildId);
  insertRows(db, 'sites', id, SITE_COLUMNS, siteValues);
  // A sanitizer's report comes with files and lines.
  const located = sites.flatMap(({ frames }, site) => (frames ? [site] : []));
  if (located.length > 0) replaceFrames(db, id, sites, located);
  const { packed, extras } = packGroups(groups);
  const holders = capture.holders ? JSON.stringify(capture.holders) : null;
  prepared(db, 'INSERT INTO capture_blocks VALUES (?, ?, ?, ?, ?)').run(id, packTree(tree), packed, extras, holders);
  insertRows(db, 'memory_errors', id, ERROR_COLUMNS, errors.flatMap(errorValues));
  return id;
}
