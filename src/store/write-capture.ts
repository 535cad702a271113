import type { Database } from 'better-sqlite3';
import type { Capture, CaptureId } from '../model/capture.js';
import { insertRows } from './bulk-insert.js';
import { packGroups, packTree } from './packed-blocks.js';
import { prepared } from './prepared.js';

/** Gives the new capture's id. Ids are never reused. */
export function writeCapture(db: Database, capture: Capture): CaptureId {
  const { digest, kind, source, pid, program, bytes, blocks, sites, tree, groups, errors } = capture;
  const json = [capture.warnings, capture.losses, capture.notes, capture.details].map((value) => JSON.stringify(value));
  const { lastInsertRowid } = prepared(
    db,
    `INSERT INTO captures (digest, kind, source, pid, program, bytes, blocks, partial, warnings, losses, notes, details)
     VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
  ).run(digest, kind, source, pid, program, bytes, blocks, Number(capture.partial), ...json);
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
  const { packed, extras } = packGroups(groups);
  prepared(db, 'INSERT INTO capture_blocks VALUES (?, ?, ?, ?)').run(id, packTree(tree), packed, extras);
  insertRows(db, id, {
    table: 'memory_errors',
    columns: [
      ...['kind', 'address', 'size', 'call', 'count', 'damaged_bytes', 'more_damaged_bytes'],
      ...['allocation_stack_id', 'free_stack_id', 'failure_stack_id'],
    ],
    endId: errors.length,
    append(values, index) {
      const error = errors[index]!;
      values.push(error.kind, error.address, error.size, error.call, error.count, JSON.stringify(error.damagedBytes));
      values.push(error.moreDamagedBytes ?? null, error.stacks.allocation, error.stacks.free, error.stacks.failure);
    },
  });
  return id;
}
