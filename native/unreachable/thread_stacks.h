#pragma once

#include "unreachable/process_state.h"
#include "unreachable/written_pages.h"

namespace mdtool {

// Adds the parts of a mapping that hold only dead frames: those below a running thread's stack pointer, and the whole
// stack of an ended thread, which glibc keeps for reuse. Where it is not sure, it adds nothing.
void AddDeadStacks(const Mapping& mapping, const ProcessState& process, WrittenPages& pages,
                   PrivateVector<AddressRange>& dead);

}  // namespace mdtool
