-- What a crash tells besides, as CrashFacts (src/model/capture.ts).
ALTER TABLE memory_errors ADD COLUMN crash_facts TEXT NOT NULL DEFAULT '{}'; -- JSON
