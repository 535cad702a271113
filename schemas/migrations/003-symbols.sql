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
