-- A heap snapshot's holders and their rows, as Holder (src/model/heap.ts). Null for the other kinds.
ALTER TABLE capture_blocks ADD COLUMN holders TEXT; -- JSON
