// Captures call stacks and stores each distinct one once. Nothing here allocates from the heap or changes errno.
#pragma once

#include <cstddef>
#include <cstdint>

namespace mdtool {

using StackId = uint32_t;
constexpr StackId kNoStack = 0;
constexpr size_t kMaxFrames = 256;

// The registers of the function that called into mdtool. A stack starts there, so that it has no frame of ours.
struct CallerFrame {
  uintptr_t return_address;
  uintptr_t sp;
  uintptr_t fp;
};

// A macro, since it must be expanded in the exported function itself.
#define MDTOOL_CALLER_FRAME()                                                      \
  (::mdtool::CallerFrame{reinterpret_cast<uintptr_t>(__builtin_return_address(0)), \
                         reinterpret_cast<uintptr_t>(__builtin_dwarf_cfa()),       \
                         *static_cast<const uintptr_t*>(__builtin_frame_address(0))})

// Call once, before the rest, while no library can be unloaded.
void InitUnwinder();

enum class Unwinder { kFast, kThorough };

// Must not be re-entered on one thread, from a signal handler or otherwise. The common path takes no lock.
StackId CaptureStack(const CallerFrame& caller, size_t max_frames, Unwinder unwinder);

// A cheap stand-in for a stack, from its three innermost calls. It does not change with the addresses of libraries.
uint32_t HashOfInnermostCalls(const CallerFrame& caller);

// Innermost first. Each pc has been moved back into its call instruction, as Android's are.
struct Stack {
  const uintptr_t* pcs;
  size_t depth;
};

// Takes no lock, and stays valid for ever. kNoStack gives an empty stack.
Stack StackOf(StackId id);

// Stores pcs that were captured elsewhere, so that they can be named by the modules that are loaded now.
StackId AdoptStack(Stack stack);

// A library may have been unloaded, so that its addresses can come to mean other code. Only sets a flag.
void NoteModulesMayHaveChanged();

// Finds out which libraries are gone. CaptureStack does so by itself.
void CatchUpWithLoader();

// In a fork's child or after a crash, where a thread that was adding a stack is gone. What it had not published is
// simply lost.
void ReleaseUnwinderLock();

}  // namespace mdtool
