-- What symbolization found. Where a site has rows, they replace its single frame. Depth 0 is the innermost inlined call.
CREATE TABLE site_frames (
  capture_id INTEGER NOT NULL REFERENCES captures ON DELETE CASCADE,
  site_id INTEGER NOT NULL,
  depth INTEGER NOT NULL,
  function TEXT,
  file TEXT,
  line INTEGER,
  PRIMARY KEY (capture_id, site_id, depth)
) WITHOUT ROWID;
