-- What was not read or not checked, as src/model/loss.ts describes.
ALTER TABLE captures ADD COLUMN losses TEXT NOT NULL DEFAULT '[]'; -- JSON

-- Each file or folder that was read, as an InputRecord (src/model/documents.ts). A pipe or a run has no path.
CREATE TABLE inputs (
  id INTEGER PRIMARY KEY,
  path TEXT UNIQUE,
  losses TEXT NOT NULL, -- JSON
  sequences TEXT NOT NULL -- JSON
) STRICT;

-- Format 1 kept losses as sentences. These are all that it wrote.
CREATE TEMP TABLE wordings (pattern TEXT, kind TEXT);
INSERT INTO wordings VALUES
  ('The compressed data is cut off*', 'cut-archive'),
  ('The compressed data is corrupt*', 'corrupt-archive'),
  ('Reading was interrupted*', 'interrupted'),
  ('The Android Studio export is cut off*', 'cut-export'),
  ('[0-9]* line* could not be read*', 'unreadable-lines'),
  ('A line of a report is cut off*', 'cut-line'),
  ('Some backtraces are cut off*', 'cut-backtrace'),
  ('A report is cut off*', 'cut-report'),
  ('The first line of a report could not*', 'unreadable-report'),
  ('The log holds part of a report*', 'headless-report'),
  ('logd folded*', 'folded-lines'),
  ('logd dropped*', 'dropped-lines'),
  ('The log holds only *', 'missing-leaks'),
  ('The scan failed: *', 'scan-failed'),
  ('The scan failed (*', 'scan-refused'),
  ('The scan began, but*', 'scan-unfinished'),
  ('The scan''s summary line is missing*', 'missing-summary'),
  ('The listed leaks cover only*', 'short-list'),
  ('Only * were kept, the largest*', 'limited-list'),
  ('The scan reported *', 'skipped-pages'),
  ('The dump''s header is missing*', 'missing-header'),
  ('The media server''s list*', 'missing-records'),
  ('[0-9]* record* in mid-line*', 'cut-records'),
  ('The dump is cut off: *', 'cut-dump'),
  ('The dump is cut off after*', 'cut-maps'),
  ('The process could not open its maps*', 'no-maps'),
  ('The header says *', 'header-disagrees'),
  ('Version * of the dump format*', 'unknown-version'),
  ('The trace is cut off in line *, which is left out*', 'cut-trace'),
  ('The trace is cut off in line *', 'cut-last-record'),
  ('The trace has no line end*', 'no-line-end'),
  ('Time runs backwards*', 'time-runs-backwards'),
  ('The trace is shown without stacks*', 'unusable-stacks'),
  -- These were notes.
  ('malloc debug said: Exit checks skipped*', 'exit-checks-skipped'),
  ('malloc debug said: Unable to check RTLD_DEEPBIND*', 'unchecked-library'),
  ('malloc debug said: Unable to create file*', 'unwritten-file'),
  ('malloc debug said: Cannot create record alloc file*', 'unwritten-file'),
  ('malloc debug said: Failed to write record alloc*', 'unwritten-file');

CREATE TEMP TABLE found AS
SELECT * FROM (
  SELECT captures.id, max(1, CAST(value AS INTEGER)) AS count,
         coalesce((SELECT kind FROM wordings WHERE value GLOB pattern ORDER BY rowid),
                  iif(partial AND key < json_array_length(warnings), 'unspecified', NULL)) AS kind
  FROM captures, json_each((SELECT json_group_array(value) FROM (
    SELECT value FROM json_each(warnings) UNION ALL SELECT value FROM json_each(notes))))
) WHERE kind IS NOT NULL;

INSERT INTO found SELECT id, 1, 'unspecified' FROM captures WHERE partial AND id NOT IN (SELECT id FROM found);

-- Format 1 did not know of `exec`. It took a process for a launcher if its pid was scanned later, or if the run ended
-- well and another of its programs was scanned.
CREATE TEMP TABLE exit_scans AS SELECT source, pid, program FROM captures WHERE details ->> 'trigger' = 'exit';
CREATE INDEX temp.exit_scans_by_source ON exit_scans (source);
INSERT INTO found
SELECT id, 1, iif(EXISTS (
  SELECT 1 FROM exit_scans AS scan WHERE scan.source = log.source
    AND (scan.pid IS log.pid OR (scan.program IS NOT log.program AND log.details ->> 'runFailed' IS NULL))
), 'probably-launcher', 'no-exit-checks')
FROM captures AS log WHERE details ->> 'missedExitScan';

UPDATE captures SET losses = listed.losses
FROM (SELECT id, json_group_array(json_object('kind', kind, 'count', count)) AS losses FROM found GROUP BY id) AS listed
WHERE listed.id = captures.id;

UPDATE captures SET partial = 1 WHERE id IN (SELECT id FROM found WHERE kind = 'exit-checks-skipped');

DROP TABLE wordings;
DROP TABLE found;
DROP TABLE exit_scans;
