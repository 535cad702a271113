// A signal that finds its thread inside the allocator, or inside fork with the allocator's locks held, is sent again as
// the thread comes out. Whatever it leads to, the heap is whole by then.
#pragma once

#include "shim/signals/chain.h"

namespace mdtool {

// True if the delivery is not to go on now. Only one signal waits on a thread, and only for some seconds, since a
// handler of another signal may have jumped out of malloc for good.
bool WaitForSafeMoment(const Delivery& delivery);

// Whether this is a signal that has waited, and so no new one.
bool HasWaited(const Delivery& delivery);

// Of the signal that waits on this thread, or 0.
int WaitingSignalNumber();

// In a fork's child: the signal was meant for the parent.
void ForgetWaitingSignal();

}  // namespace mdtool
