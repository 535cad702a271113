// The rows of processes.
import type { Database } from 'better-sqlite3';
import type { Process, ProcessId, ReadProcess } from '../model/process.js';
import { prepared } from './prepared.js';

const jsonOf = (value: object | null) => value && JSON.stringify(value);

/** Stores each process once, however many captures and inputs tell of it. It serves one connection. */
export class ProcessWriter {
  private readonly ids = new WeakMap<ReadProcess, ProcessId>();

  constructor(readonly db: Database) {}

  add(process: ReadProcess, { knownAs, firstOfLog }: { knownAs?: ProcessId; firstOfLog?: ProcessId } = {}): ProcessId {
    const id = this.ids.get(process) ?? (process.key === null ? knownAs : undefined) ?? this.write(process, firstOfLog);
    this.ids.set(process, id);
    if (knownAs !== undefined && knownAs !== id) this.merge(knownAs, id);
    return id;
  }

  private write(process: ReadProcess, firstOfLog?: ProcessId): ProcessId {
    const { key, source, pid, program, executable } = process;
    const later = {
      key,
      source,
      parentId: process.parent && this.add(process.parent),
      executable,
      arguments: jsonOf(process.arguments),
      ending: jsonOf(process.ending),
      guardPages: jsonOf(process.guardPages),
      evidence: jsonOf(process.evidence),
    };
    const known = prepared<[string | null], ProcessId>(this.db, 'SELECT id FROM processes WHERE key = ?');
    const id = known.pluck().get(key);
    if (id === undefined) {
      const insert = prepared(
        this.db,
        `INSERT INTO processes (key, parent_id, first_of_log, source, pid, program, executable, arguments, ending, guard_pages, evidence)
         VALUES (@key, @parentId, ?, @source, ?, ?, @executable, @arguments, @ending, @guardPages, @evidence)`,
      );
      return Number(insert.run(later, firstOfLog ?? null, pid, program).lastInsertRowid);
    }
    // A log can be read again when it has grown. One that is stored already needs no write, so a read-only database serves.
    const isNews = prepared(
      this.db,
      `SELECT 1 FROM processes WHERE id = ? AND (ending IS NOT coalesce(?, ending) OR evidence IS NOT coalesce(?, evidence))`,
    ).get(id, later.ending, later.evidence);
    if (isNews) {
      prepared(
        this.db,
        `UPDATE processes SET parent_id = coalesce(@parentId, parent_id), source = @source, executable = @executable, ending = @ending,
           arguments = coalesce(@arguments, arguments), guard_pages = @guardPages, evidence = @evidence WHERE key = @key`,
      ).run(later);
    }
    return id;
  }

  private merge(from: ProcessId, into: ProcessId): void {
    prepared(this.db, 'UPDATE captures SET process_id = ? WHERE process_id = ?').run(into, from);
    prepared(this.db, 'DELETE FROM processes WHERE id = ?').run(from);
  }
}

/** With no ids, all. */
export function readProcesses(db: Database, ids?: ProcessId[]): Process[] {
  const select = `
    SELECT json_object(
      'id', id, 'pid', pid, 'parentId', parent_id, 'program', program, 'executable', executable,
      'arguments', json(arguments), 'source', source, 'ending', json(ending), 'guardPages', json(guard_pages),
      'evidence', json(evidence)
    ) FROM processes WHERE @ids IS NULL OR id IN (SELECT value FROM json_each(@ids)) ORDER BY id`;
  const rows = prepared<[object], string>(db, select).pluck();
  return rows.all({ ids: jsonOf(ids ?? null) }).map((row) => JSON.parse(row) as Process);
}

/** After captures are removed: forgets those of their processes that have none left, and the logs that have none left. */
export function pruneProcesses(db: Database, ofRemoved: ProcessId[]): void {
  db.prepare(
    `DELETE FROM processes WHERE id NOT IN (SELECT process_id FROM captures) AND (
       id IN (SELECT value FROM json_each(?)) OR coalesce(first_of_log, id) NOT IN (
         SELECT coalesce(first_of_log, process_id) FROM captures JOIN processes ON processes.id = process_id))`,
  ).run(JSON.stringify(ofRemoved));
  db.exec('UPDATE processes SET parent_id = NULL WHERE parent_id NOT IN (SELECT id FROM processes)');
}
