// Lets every thread handle a fault: it gets a signal stack, since its own may have overflowed, and starts with the
// signals of faults unblocked. The program sees only the signal stack that it set.
#pragma once

namespace mdtool {

// While the shim starts, on the main thread.
void PrepareThreadsForFaults();

}  // namespace mdtool
