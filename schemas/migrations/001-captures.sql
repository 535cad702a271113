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

-- The call tree. Node 0, the empty stack, has no row.
CREATE TABLE stack_nodes (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE,
  id INTEGER NOT NULL,
  parent_id INTEGER NOT NULL,
  site_id INTEGER NOT NULL,
  PRIMARY KEY (capture_id, id)
) WITHOUT ROWID;

CREATE TABLE block_groups (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE,
  id INTEGER NOT NULL,
  stack_id INTEGER NOT NULL,
  size INTEGER NOT NULL,
  bytes INTEGER NOT NULL,
  blocks INTEGER NOT NULL,
  zygote INTEGER,
  extra TEXT, -- JSON: what only logs and scans tell
  PRIMARY KEY (capture_id, id)
) WITHOUT ROWID;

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
