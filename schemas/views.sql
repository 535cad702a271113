-- What `mdtool query` offers; docs/reference/scripting.md describes it.
-- These live in a database of their own, in memory, so that no statement can reach the store, and the
-- store's tables are free to change.

CREATE TABLE processes (
  id INTEGER PRIMARY KEY, pid INTEGER, parent_id INTEGER, program TEXT, executable TEXT, arguments TEXT, source TEXT,
  ending TEXT, status INTEGER, signal TEXT,
  checked_leaks INTEGER, checked_frees INTEGER, checked_writes INTEGER, checked_reads INTEGER
);

CREATE TABLE captures (
  id INTEGER PRIMARY KEY, kind TEXT, source TEXT, pid INTEGER, program TEXT,
  bytes INTEGER, blocks INTEGER, partial INTEGER, errors INTEGER, warnings TEXT, process_id INTEGER
);

CREATE TABLE leaks (
  capture_id INTEGER, stack_id INTEGER, fingerprint TEXT, bytes INTEGER, blocks INTEGER,
  referenced_bytes INTEGER, referenced_blocks INTEGER, min_size INTEGER, max_size INTEGER,
  library TEXT, function TEXT, file TEXT, line INTEGER, allocated_bytes INTEGER, allocations INTEGER
);

CREATE TABLE blocks (
  capture_id INTEGER, stack_id INTEGER, size INTEGER, bytes INTEGER, blocks INTEGER, zygote INTEGER,
  allocated_bytes INTEGER, allocations INTEGER
);

CREATE TABLE profiles (
  capture_id INTEGER, heap TEXT, measure TEXT, sampling_interval_bytes INTEGER, from_startup INTEGER, dump INTEGER,
  start_timestamp_ns INTEGER, timestamp_ns INTEGER, allocated_bytes INTEGER, allocations INTEGER
);

CREATE TABLE errors (
  capture_id INTEGER, kind TEXT, address TEXT, size INTEGER, call TEXT, count INTEGER,
  allocation_stack_id INTEGER, free_stack_id INTEGER, failure_stack_id INTEGER,
  offset INTEGER, access TEXT, signal TEXT, detector TEXT, message TEXT, fault_address TEXT, cause TEXT
);

CREATE TABLE frames (
  capture_id INTEGER, stack_id INTEGER, depth INTEGER, pc TEXT, library TEXT, function TEXT, file TEXT, line INTEGER,
  PRIMARY KEY (capture_id, stack_id, depth)
) WITHOUT ROWID;

CREATE TABLE snapshots (
  capture_id INTEGER, taken_at_ms INTEGER, series TEXT, resident_bytes INTEGER, swapped_bytes INTEGER,
  live_bytes INTEGER, live_resident_bytes INTEGER, unreachable_bytes INTEGER, free_bytes INTEGER,
  overhead_bytes INTEGER, trimmable_bytes INTEGER, mapped_bytes INTEGER, stack_bytes INTEGER, file_bytes INTEGER
);

CREATE TABLE holders (
  capture_id INTEGER, holder_id INTEGER, kind TEXT, name TEXT, library TEXT, tid INTEGER,
  bytes INTEGER, blocks INTEGER, shared_bytes INTEGER
);

CREATE TABLE held (
  capture_id INTEGER, holder_id INTEGER, depth INTEGER, path TEXT, type TEXT, shape TEXT, bytes INTEGER, blocks INTEGER,
  own_bytes INTEGER, own_blocks INTEGER, min_size INTEGER, max_size INTEGER, preview TEXT, allocation_stack_id INTEGER
);

-- Unpacked as it is read. The casts are there because JavaScript's numbers arrive as reals.
CREATE VIEW events AS
SELECT captures.id AS capture_id, CAST(event AS INTEGER) AS event, CAST(thread AS INTEGER) AS thread, call,
       address, old_address, CAST(size AS INTEGER) AS size, CAST(alignment AS INTEGER) AS alignment,
       CAST(start_ns AS INTEGER) AS start_ns, CAST(end_ns AS INTEGER) AS end_ns, CAST(stack_id AS INTEGER) AS stack_id
FROM captures CROSS JOIN unpacked_events(captures.id)
WHERE captures.kind = 'trace';
