// Lets every thread hear of a fault: it gets a signal stack, since its own may have overflowed, and cannot block
// SIGSEGV or SIGBUS. The program sees only the signal stack and the mask that it set.
#pragma once

#include <csignal>

namespace mdtool {

// While the shim starts, on the main thread.
void PrepareThreadsForFaults();

// pthread_sigmask, as the program knows it.
int SetProgramMask(int how, const sigset_t* set, sigset_t* old);

}  // namespace mdtool
