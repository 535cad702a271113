-- A Process (src/model/process.ts). Every capture has one, and most clean processes have no capture.
CREATE TABLE processes (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  key TEXT,
  parent_id INTEGER,
  -- The first process of the log that stated it. A process with no capture stays while that log has any.
  first_of_log INTEGER,
  source TEXT NOT NULL,
  pid INTEGER,
  program TEXT,
  executable TEXT,
  arguments TEXT, -- JSON
  ending TEXT, -- JSON
  guard_pages TEXT, -- JSON
  evidence TEXT -- JSON
) STRICT;
-- A device's processes have no key, and so cost each commit one page less.
CREATE UNIQUE INDEX processes_by_key ON processes (key) WHERE key IS NOT NULL;

ALTER TABLE captures ADD COLUMN process_id INTEGER NOT NULL DEFAULT 0;
UPDATE captures SET process_id = id;

-- A stored process takes the id of its first capture. The logs and scans of one text are grouped as
-- src/formats/same-process.ts does it. A capture that is in several texts goes by the longest.
CREATE TEMP TABLE places AS
SELECT listed.value AS id, inputs.id || ' ' || sequence.key AS text, listed.key AS position,
       max(json_array_length(sequence.value))
FROM inputs, json_each(inputs.sequences) AS sequence, json_each(sequence.value) AS listed
GROUP BY listed.value;

WITH placed AS (
  SELECT id, kind, pid, program, details ->> 'trigger' AS cause,
         coalesce(text, source) AS text, coalesce(position, id) AS position
  FROM captures LEFT JOIN places USING (id) WHERE kind IN ('log', 'unreachable') AND pid IS NOT NULL
), marked AS (
  SELECT *, lag(cause) OVER earlier IS 'exit' OR iif(
    kind = 'log',
    sum(kind = 'log') OVER earlier > 1,
    lag(kind) OVER earlier IS 'unreachable' AND (lag(program) OVER earlier <> program) IS 1
  ) AS begins
  FROM placed WINDOW earlier AS (PARTITION BY text, pid ORDER BY position)
), numbered AS (
  SELECT id, text, pid, sum(begins) OVER (PARTITION BY text, pid ORDER BY position) AS number FROM marked
), grouped AS (
  SELECT id, min(id) OVER (PARTITION BY text, pid, number) AS process_id FROM numbered
)
UPDATE captures SET process_id = grouped.process_id FROM grouped WHERE grouped.id = captures.id;

CREATE INDEX captures_by_pid ON captures (pid);

-- The dumps and traces of a run follow its log.
UPDATE captures SET process_id = coalesce((
  SELECT process_id FROM captures AS log
  WHERE log.pid = captures.pid AND log.kind = 'log' AND log.source = captures.source AND log.id < captures.id
  ORDER BY log.id DESC
), id) WHERE kind IN ('heapdump', 'trace');

-- A heap snapshot went by the last scan of its pid and program.
UPDATE captures SET process_id = coalesce((
  SELECT process_id FROM captures AS later
  WHERE later.pid = captures.pid AND later.program IS captures.program AND later.id >= captures.id
    AND later.kind IN ('unreachable', 'heap')
  ORDER BY later.kind = 'unreachable' DESC, later.id DESC
), id) WHERE kind = 'heap';

DROP INDEX captures_by_pid;
CREATE INDEX captures_by_process ON captures (process_id);

-- Format 1 did not know of `exec`, and migration 2 marked the processes that called it with a loss.
UPDATE captures SET details = json_set(details, '$.checkedUntil', 'exec'),
  losses = (SELECT json_group_array(json(value)) FROM json_each(losses) WHERE value ->> 'kind' <> 'probably-launcher')
WHERE losses LIKE '%"probably-launcher"%';

-- The options were not stored, and neither was whether a process that made its checks exited or took a signal.
INSERT INTO processes (id, source, pid, program, executable, ending, guard_pages, evidence)
SELECT process_id, min(source), max(pid), max(program), max(details ->> 'executable'),
  max(CASE
    WHEN details ->> 'checkedUntil' = 'exec' THEN '{"how":"exec"}'
    WHEN details ->> '$.ending.how' = 'exited' THEN '{"how":"exited","status":null}'
    ELSE details -> 'ending'
  END),
  max(details -> 'guardPages'),
  max(iif(details ->> 'checkedUntil' IS NULL, NULL, '{"checks":null,"isWhole":true,"leakedBlocks":null}'))
FROM captures GROUP BY process_id;

UPDATE captures SET losses = (
  SELECT json_group_array(json(iif(value ->> 'kind' = 'no-exit-checks', json_set(value, '$.ending', json(ending)), value)))
  FROM json_each(losses)
) FROM processes WHERE processes.id = process_id AND details -> 'ending' IS NOT NULL;

UPDATE captures SET details = json_remove(details, '$.executable', '$.ending', '$.checkedUntil', '$.missedExitScan', '$.runFailed');

-- A device's scan that saw no heap used to pass.
UPDATE captures SET losses = json_insert(losses, '$[#]', json_object('kind', 'empty-heap', 'count', 1)),
  warnings = json_insert(warnings, '$[#]', 'The scan saw no heap at all, so nothing is known about leaks.')
WHERE kind = 'unreachable' AND details ->> 'heapBlocks' = 0 AND details ->> 'trigger' IS NULL;

DROP TABLE places;
