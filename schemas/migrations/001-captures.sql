-- Sites and stacks belong to a capture: one path and pc can mean another line in another build.

CREATE TABLE captures (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  digest TEXT NOT NULL UNIQUE,
  kind TEXT NOT NULL,
  source TEXT NOT NULL,
  pid INTEGER,
  program TEXT,
  bytes INTEGER NOT NULL,
  blocks INTEGER NOT NULL,
  partial INTEGER NOT NULL,
  warnings TEXT NOT NULL, -- JSON
  notes TEXT NOT NULL, -- JSON
  details TEXT NOT NULL -- JSON
);

CREATE TABLE sites (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE,
  id INTEGER NOT NULL,
  pc TEXT NOT NULL,
  pc_base TEXT NOT NULL,
  library TEXT,
  map_offset INTEGER,
  function TEXT,
  function_offset INTEGER,
  build_id TEXT,
  PRIMARY KEY (capture_id, id)
) WITHOUT ROWID;

-- The call tree and the block groups, as src/store/packed-blocks.ts describes.
CREATE TABLE capture_blocks (
  capture_id INTEGER PRIMARY KEY REFERENCES captures ON DELETE CASCADE,
  tree BLOB NOT NULL,
  block_groups BLOB NOT NULL,
  extras TEXT NOT NULL -- JSON
) STRICT;

CREATE TABLE memory_errors (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE,
  id INTEGER NOT NULL,
  kind TEXT NOT NULL,
  address TEXT NOT NULL,
  size INTEGER,
  call TEXT,
  count INTEGER NOT NULL,
  damaged_bytes TEXT NOT NULL, -- JSON
  more_damaged_bytes INTEGER,
  allocation_stack_id INTEGER NOT NULL,
  free_stack_id INTEGER NOT NULL,
  failure_stack_id INTEGER NOT NULL,
  PRIMARY KEY (capture_id, id)
) WITHOUT ROWID;

-- A trace's chunks are written before its capture is, so it has an id of its own. No committed row holds a null.
CREATE TABLE traces (
  id INTEGER PRIMARY KEY,
  capture_id INTEGER UNIQUE REFERENCES captures ON DELETE CASCADE,
  summary TEXT -- A TraceSummary (src/model/replay.ts) as JSON
) STRICT;

-- Events in order, packed as src/model/trace-packing.ts describes.
CREATE TABLE trace_chunks (
  trace_id INTEGER NOT NULL REFERENCES traces ON DELETE CASCADE,
  first_event INTEGER NOT NULL,
  event_count INTEGER NOT NULL,
  events BLOB NOT NULL,
  PRIMARY KEY (trace_id, first_event)
) STRICT;

-- What each chunk did to the live set, as src/analysis/replay/ledger.ts describes.
CREATE TABLE trace_ledgers (
  trace_id INTEGER NOT NULL REFERENCES traces ON DELETE CASCADE,
  first_event INTEGER NOT NULL,
  event_count INTEGER NOT NULL,
  ledger BLOB NOT NULL,
  PRIMARY KEY (trace_id, first_event)
) STRICT;

-- The node of the call tree for each event, as varints. Only a trace that came with a stack file has rows.
CREATE TABLE trace_stacks (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE,
  first_event INTEGER NOT NULL,
  event_count INTEGER NOT NULL,
  stacks BLOB NOT NULL,
  PRIMARY KEY (capture_id, first_event)
) STRICT;

-- Function names and file paths. C++ names run to kilobytes, and each recurs at many sites.
CREATE TABLE symbol_names (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE,
  id INTEGER NOT NULL,
  name TEXT NOT NULL,
  PRIMARY KEY (capture_id, id)
);

-- What symbolization found. Where a site has rows, they replace its single frame. Depth 0 is the innermost inlined call.
CREATE TABLE site_frames (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE,
  site_id INTEGER NOT NULL,
  depth INTEGER NOT NULL,
  function_id INTEGER,
  file_id INTEGER,
  line INTEGER,
  PRIMARY KEY (capture_id, site_id, depth)
) WITHOUT ROWID;
