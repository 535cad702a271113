// What a user asks for by signal. A handler only leaves a request, which the next allocator call serves.
#pragma once

#include <atomic>

namespace mdtool {

extern std::atomic<bool> backtracing_is_on __attribute__((visibility("hidden")));
extern std::atomic<unsigned> pending_requests __attribute__((visibility("hidden")));

// Installs the handlers that the options call for.
void ListenForRequests();

// In a fork's child: the parent's requests are not its own.
void ForgetRequests();

__attribute__((cold)) void ServeRequests();

// Call it under a ScopedShimCall that is not nested.
inline void ServePendingRequests() {
  if (pending_requests.load(std::memory_order_relaxed) != 0) ServeRequests();
}

// At exit. It waits for one that another thread is serving, and none is served afterwards.
void ServeLastRequests();

}  // namespace mdtool
