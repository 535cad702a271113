-- A trace's chunks are written before its capture is, so their references are checked at the commit.

-- Events in order, packed as src/model/trace-packing.ts describes.
CREATE TABLE trace_chunks (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED,
  first_event INTEGER NOT NULL,
  event_count INTEGER NOT NULL,
  events BLOB NOT NULL,
  PRIMARY KEY (capture_id, first_event)
) STRICT;

-- What each chunk did to the live set, as src/analysis/replay/ledger.ts describes.
CREATE TABLE trace_ledgers (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED,
  first_event INTEGER NOT NULL,
  event_count INTEGER NOT NULL,
  ledger BLOB NOT NULL,
  PRIMARY KEY (capture_id, first_event)
) STRICT;

-- A TraceSummary (src/model/replay.ts) as JSON.
CREATE TABLE trace_summaries (
  capture_id INTEGER PRIMARY KEY REFERENCES captures ON DELETE CASCADE,
  summary TEXT NOT NULL
) STRICT;

-- The node of the call tree for each event, as varints. Only a trace that came with a stack file has rows.
CREATE TABLE trace_stacks (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE,
  first_event INTEGER NOT NULL,
  event_count INTEGER NOT NULL,
  stacks BLOB NOT NULL,
  PRIMARY KEY (capture_id, first_event)
) STRICT;
