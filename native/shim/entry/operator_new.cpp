#include "shim/entry/operator_new.h"

#include <cstdlib>
#include <iterator>
#include <new>

#include "base/export.h"
#include "base/exported_functions.h"
#include "shim/entry/next_allocator.h"
#include "shim/entry/shim.h"
#include "shim/heap/checked_heap.h"
#include "shim/heap/deallocation.h"

#define SIZE_T MDTOOL_SIZE_T
#define ALIGN_T MDTOOL_ALIGN_T
#define NOTHROW_T "RKSt9nothrow_t"

// Each form of new and of delete: a name, the mangled parameters, the parameters, the arguments, the alignment (0 for
// the default), and whether a new throws or the size that a delete is told.
#define FOR_EACH_NEW(X)                                                                                     \
  X(New, SIZE_T, (size_t size), (size), 0, true)                                                            \
  X(NewNothrow, SIZE_T NOTHROW_T, (size_t size, const std::nothrow_t& tag) noexcept, (size, tag), 0, false) \
  X(NewAligned, SIZE_T ALIGN_T, (size_t size, std::align_val_t align), (size, align), align, true)          \
  X(NewAlignedNothrow, SIZE_T ALIGN_T NOTHROW_T,                                                            \
    (size_t size, std::align_val_t align, const std::nothrow_t& tag) noexcept, (size, align, tag), align, false)
#define FOR_EACH_DELETE(X)                                                                                            \
  X(Delete, "Pv", (void* pointer), (pointer), 0, 0)                                                                   \
  X(DeleteSized, "Pv" SIZE_T, (void* pointer, size_t size), (pointer, size), 0, size)                                 \
  X(DeleteNothrow, "Pv" NOTHROW_T, (void* pointer, const std::nothrow_t& tag), (pointer, tag), 0, 0)                  \
  X(DeleteAligned, "Pv" ALIGN_T, (void* pointer, std::align_val_t align), (pointer, align), align, 0)                 \
  X(DeleteSizedAligned, "Pv" SIZE_T ALIGN_T, (void* pointer, size_t size, std::align_val_t align),                    \
    (pointer, size, align), align, size)                                                                              \
  X(DeleteAlignedNothrow, "Pv" ALIGN_T NOTHROW_T, (void* pointer, std::align_val_t align, const std::nothrow_t& tag), \
    (pointer, align, tag), align, 0)

namespace mdtool {
namespace {

// Null where the shim does the work itself.
struct NextOperator {
  Function single;
  Function array;
};

#define DECLARE_NEXT(name, ...) NextOperator next##name;
FOR_EACH_NEW(DECLARE_NEXT)
FOR_EACH_DELETE(DECLARE_NEXT)

// Also where the C++ library was loaded privately, with a plug-in.
Function FindInCxxLibrary(const char* name) {
  PrivateVector<Function> definitions;
  FindExportedFunctions(name, definitions);
  return definitions.empty() ? nullptr : definitions[0];
}

// Returns if the new-handler may have freed some memory.
void HandleFailure() {
  auto* get_handler = reinterpret_cast<std::new_handler (*)()>(FindInCxxLibrary("_ZSt15get_new_handlerv"));
  if (const std::new_handler handler = get_handler == nullptr ? nullptr : get_handler()) return handler();
  if (const Function throw_bad_alloc = FindInCxxLibrary("_ZSt17__throw_bad_allocv")) throw_bad_alloc();
  abort();
}

NextOperator FindNext(const char* single, const char* array) {
  return {NextDefinition(single).function(), NextDefinition(array).function()};
}

void* New(Origin origin, size_t size, size_t alignment, bool throws, const CallerFrame& caller) {
  for (;; HandleFailure()) {
    AnnounceOperator(origin, nullptr, size, alignment);
    void* pointer = nullptr;
    if (ShimIsActive()) {
      pointer = alignment == 0 ? CheckedMalloc(size, caller) : CheckedMemalign(alignment, size, caller);
    } else {
      pointer = alignment == 0 ? next_allocator.malloc(size) : next_allocator.memalign(alignment, size);
    }
    if (pointer != nullptr || !throws) return pointer;
  }
}

void AnnounceDelete(Origin origin, const void* pointer, size_t size, size_t alignment) {
  if (pointer != nullptr) AnnounceOperator(origin, pointer, size, alignment);
}

void Delete(void* pointer, const CallerFrame& caller) {
  if (pointer != nullptr) ShimIsActive() ? CheckedFree(pointer, caller) : next_allocator.free(pointer);
}

}  // namespace

void FindNextOperators(bool shim_is_active) {
#define NAME_NEW(name, mangled, ...) "_Znw" mangled, "_Zna" mangled,
#define NAME_DELETE(name, mangled, ...) "_Zdl" mangled, "_Zda" mangled,
  constexpr const char* kNames[] = {FOR_EACH_NEW(NAME_NEW) FOR_EACH_DELETE(NAME_DELETE)};
  if (shim_is_active) StartVerifyingDeallocation(kNames, std::size(kNames));
  const link_map* definer = NextDefinition("_Znw" SIZE_T).module;
  if (definer == nullptr || (shim_is_active && definer == NextDefinition("malloc").module)) return;
#define FIND_NEW(name, mangled, ...) next##name = FindNext("_Znw" mangled, "_Zna" mangled);
#define FIND_DELETE(name, mangled, ...) next##name = FindNext("_Zdl" mangled, "_Zda" mangled);
  FOR_EACH_NEW(FIND_NEW)
  FOR_EACH_DELETE(FIND_DELETE)
}

}  // namespace mdtool

// The hand-over is a tail call, so that no frame of ours is in the stack that malloc then captures.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define DEFINE_OPERATOR(Result, op, next, parameters, arguments, announcement, own_work) \
  MDTOOL_EXPORT Result operator op parameters {                                          \
    using namespace mdtool;                                                              \
    CurrentMode();                                                                       \
    announcement;                                                                        \
    if (next != nullptr) return reinterpret_cast<Result(*) parameters>(next) arguments;  \
    return own_work;                                                                     \
  }
#define DEFINE_ONE_NEW(op, origin, next, parameters, arguments, alignment, throws)         \
  DEFINE_OPERATOR(void*, op, next, parameters, arguments,                                  \
                  AnnounceOperator(origin, nullptr, size, static_cast<size_t>(alignment)), \
                  New(origin, size, static_cast<size_t>(alignment), throws, MDTOOL_CALLER_FRAME()))
#define DEFINE_ONE_DELETE(op, origin, next, parameters, arguments, alignment, size)      \
  DEFINE_OPERATOR(void, op, next, parameters noexcept, arguments,                        \
                  AnnounceDelete(origin, pointer, size, static_cast<size_t>(alignment)), \
                  Delete(pointer, MDTOOL_CALLER_FRAME()))
#define DEFINE_NEW(name, mangled, ...)                              \
  DEFINE_ONE_NEW(new, Origin::kNew, next##name.single, __VA_ARGS__) \
  DEFINE_ONE_NEW(new[], Origin::kNewArray, next##name.array, __VA_ARGS__)
#define DEFINE_DELETE(name, mangled, ...)                                 \
  DEFINE_ONE_DELETE(delete, Origin::kNew, next##name.single, __VA_ARGS__) \
  DEFINE_ONE_DELETE(delete[], Origin::kNewArray, next##name.array, __VA_ARGS__)
// NOLINTEND(bugprone-macro-parentheses)

FOR_EACH_NEW(DEFINE_NEW)
FOR_EACH_DELETE(DEFINE_DELETE)
