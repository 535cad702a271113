// What the log says of a process's life under `verbose`. A verdict rests on these facts.
#pragma once

#include "base/fact.h"

namespace mdtool {

// `cause_of_staying_off` is null where the checks are on. That is logged without `verbose` too.
void LogStart(const char* cause_of_staying_off);

void LogFork();

// They may hold secrets, so they go to a file of their own, which `mdtool run` masks and removes.
void WriteArguments(char* const* words);

// Adds how the process ends, given as `wait` gives it.
void AddEnding(int wait_status, Fact& fact);

// Adds the totals by which the reader knows that the log is whole, and how far the guard pages reached.
void AddTotals(Fact& fact);

}  // namespace mdtool
