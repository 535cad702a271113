// The file beside a trace that gives each record's stack, so that the trace itself can stay in Android's format.
#pragma once

#include "shim/output/output_file.h"
#include "shim/output/trace_recorder.h"

namespace mdtool {

void WriteTraceStacks(const TakenTrace& trace, OutputFile& file);

}  // namespace mdtool
