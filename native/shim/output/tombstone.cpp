#include "shim/output/tombstone.h"

#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cinttypes>
#include <initializer_list>

#include "base/address_range.h"
#include "base/exported_functions.h"
#include "base/log.h"
#include "shim/heap/live_map.h"
#include "shim/heap/pattern.h"
#include "shim/heap/protected_pages.h"
#include "shim/heap/quarantine.h"
#include "shim/output/errors.h"
#include "symbols/symbol_table.h"
#include "unwind/signal_context.h"
#include "unwind/stack_depot.h"
#include "unwind/walk.h"

namespace mdtool {
namespace {

// An address this close to null, to a block or to a fill is taken for a field of it.
constexpr uintptr_t kNearBytes = 4096;

bool IsNear(uintptr_t address, uintptr_t other, uintptr_t bytes) { return Distance(address, other) < bytes; }
bool IsFill(uintptr_t address, uint8_t fill) { return IsNear(address, fill * (UINTPTR_MAX / 0xff), kNearBytes); }

const char* SignalName(int signal) {
  switch (signal) {
    case SIGSEGV:
      return "SIGSEGV";
    case SIGBUS:
      return "SIGBUS";
    case SIGILL:
      return "SIGILL";
    case SIGFPE:
      return "SIGFPE";
    default:
      return "SIGABRT";
  }
}

const char* CodeName(int signal, int code) {
  constexpr struct {
    int signal;  // 0 for any.
    int code;
    const char* name;
  } kNames[] = {{0, SI_USER, "SI_USER"},
                {0, SI_QUEUE, "SI_QUEUE"},
                {0, SI_TKILL, "SI_TKILL"},
                {0, SI_KERNEL, "SI_KERNEL"},
                {SIGSEGV, SEGV_MAPERR, "SEGV_MAPERR"},
                {SIGSEGV, SEGV_ACCERR, "SEGV_ACCERR"},
                {SIGBUS, BUS_ADRALN, "BUS_ADRALN"},
                {SIGBUS, BUS_ADRERR, "BUS_ADRERR"},
                {SIGILL, ILL_ILLOPC, "ILL_ILLOPC"},
                {SIGILL, ILL_ILLOPN, "ILL_ILLOPN"},
                {SIGFPE, FPE_INTDIV, "FPE_INTDIV"},
                {SIGFPE, FPE_FLTDIV, "FPE_FLTDIV"}};
  for (const auto& known : kNames) {
    if (known.code == code && (known.signal == 0 || known.signal == signal)) return known.name;
  }
  return "?";
}

//       #00 pc 0000000000001a2c  /usr/bin/demo (drop(char*)+28) (BuildId: 9f2c51d0)
void AppendFrame(size_t number, uintptr_t pc, Module* module, Tombstone::Detail detail, TextBuffer& text) {
  const uintptr_t address = pc - (module == nullptr ? 0 : module->load_bias);
  text.Printf("      #%02zu pc %0*" PRIxPTR "  %s", number, 2 * int{sizeof pc}, address,
              module == nullptr ? "<unknown>" : module->path);
  uintptr_t offset = 0;
  const bool wants_name = module != nullptr && detail == Tombstone::Detail::kFunctions;
  if (const char* name = wants_name ? FunctionAt(*module, address, offset) : nullptr) {
    text.Printf(" (%s+%" PRIuPTR ")", name, offset);
  }
  if (module != nullptr && !module->build.empty()) text.Printf(" (BuildId: %s)", module->build_id);
  text.Printf("\n");
}

void AppendStoredStack(const char* action, StackId id, Tombstone::Detail detail, TextBuffer& text) {
  const Stack stack = StackOf(id);
  if (stack.depth > 0) text.Printf("%s by thread <unknown>:\n", action);
  for (size_t frame = 0; frame < stack.depth; ++frame) {
    AppendFrame(frame, stack.pcs[frame], StoredModule(id, frame), detail, text);
  }
}

}  // namespace

Tombstone::Tombstone(const Delivery& delivery)
    : delivery_(delivery),
      place_(InterruptedFrame(delivery.context->uc_mcontext)),
      has_address_(delivery.info->si_code > 0) {
  if (!has_address_) return;
  fault_address_ = reinterpret_cast<uintptr_t>(delivery.info->si_addr);
  if (delivery.signal != SIGSEGV && delivery.signal != SIGBUS) return;
  if (delivery.info->si_code == SI_KERNEL) {
    // x86-64 does not tell an address that no page could have. If it is a fill, a register still holds it.
    ForEachRegister(delivery.context->uc_mcontext, [&](uintptr_t value) {
      for (const uint8_t fill : {kRearGuardFill, kFrontGuardFill, kNewBlockFill, kFreedFill}) {
        if (IsFill(value, fill) && !IsFill(fault_address_, kFreedFill)) fault_address_ = value;
      }
    });
    return;
  }
  constexpr uintptr_t kFrameBytes = 64 << 10;
  is_wild_jump_ = fault_address_ == place_.return_address;
  is_stack_overflow_ = !is_wild_jump_ && delivery.signal == SIGSEGV &&
                       (IsNear(fault_address_, place_.sp, kFrameBytes) || !IsReadable(AlignDown(place_.sp, 8)));
  if (!is_wild_jump_) access_ = WasWriting(delivery.context->uc_mcontext) ? " (write)" : " (read)";
}

void Tombstone::Unwind() {
  mcontext_t& state = delivery_.context->uc_mcontext;
  if (is_wild_jump_) UndoCall(state);
  WalkInterrupted(InterruptedFrame(state).return_address, pcs_, kMaxFrames - 1, depth_);
}

void Tombstone::FindAbortMessage() {
  // glibc keeps its last words for debuggers.
  struct AbortMessage {
    unsigned size;
    char text[1];
  };
  const auto* kept = reinterpret_cast<AbortMessage**>(DefinitionIn(LibcModule(), "__abort_msg").function());
  if (delivery_.signal != SIGABRT || kept == nullptr || *kept == nullptr) return;
  const char* text = (*kept)->text;
  memcpy(abort_message_, text, std::min(strcspn(text, "\n"), sizeof abort_message_ - 1));
}

void Tombstone::FindBlock() {
  if (!has_address_ || is_stack_overflow_ || fault_address_ < kNearBytes) return;
  if (delivery_.signal != SIGSEGV && delivery_.signal != SIGBUS) return;
  if (!IsFill(fault_address_, kFreedFill)) return FindBlockNear(fault_address_, kNearBytes, false);
  // The pointer to the freed block is likely to be still at hand: in a register, or in the innermost frame.
  constexpr uintptr_t kFrameBytes = 256;
  const auto look_at = [&](uintptr_t word) {
    if (block_.address == 0) FindBlockNear(word, 0, true);
  };
  ForEachRegister(delivery_.context->uc_mcontext, look_at);
  const uintptr_t sp = AlignDown(place_.sp, sizeof sp);
  for (uintptr_t distance = 0; distance < kFrameBytes; distance += sizeof sp) {
    look_at(*reinterpret_cast<const uintptr_t*>(sp + distance));
    if (distance <= kRedZoneBytes) look_at(*reinterpret_cast<const uintptr_t*>(sp - distance));
  }
}

void Tombstone::FindBlockNear(uintptr_t address, size_t most_distance, bool only_freed) {
  auto consider = [&](Block block, bool is_freed) {
    const uintptr_t start = block.address(), end = start + block.size();
    const size_t distance = address < start ? start - address : address < end ? 0 : address - end + 1;
    if (distance > most_distance) return;
    most_distance = distance;
    const auto offset = static_cast<ptrdiff_t>(address - start);
    block_ = {start, block.size(), is_freed, offset, block.report_stack(), is_freed ? block.free_stack() : kNoStack};
  };
  const auto consider_freed = [](uintptr_t start, size_t /*size*/, void* erased) {
    (*static_cast<decltype(consider)*>(erased))(Block(start), true);
  };
  IterateQuarantine(consider_freed, &consider);
  if (only_freed) return;
  live_map.ForEach([&](uintptr_t start) {
    const Block block(start);
    const ScopedReadable front(block.front());
    if (block.HasLiveTag()) consider(block, false);
  });
}

void Tombstone::AppendSignal(TextBuffer& text) const {
  const int signal = delivery_.signal, code = delivery_.info->si_code;
  text.Printf("signal %d (%s), code %d (%s), fault addr ", signal, SignalName(signal), code, CodeName(signal, code));
  if (!has_address_ || (code == SI_KERNEL && fault_address_ == 0)) return text.Printf("--------\n");
  text.Printf("0x%0*" PRIxPTR "%s\n", 2 * int{sizeof fault_address_}, fault_address_, access_);
}

void Tombstone::AppendCause(TextBuffer& text) const {
  if (is_stack_overflow_) {
    return text.Printf("Cause: stack pointer is close to top of stack; likely stack overflow.\n");
  }
  if (block_.address == 0) {
    const int code = delivery_.info->si_code;
    const bool is_null =
        delivery_.signal == SIGSEGV && has_address_ && code != SI_KERNEL && fault_address_ < kNearBytes;
    if (is_null) text.Printf("Cause: null pointer dereference\n");
    return;
  }
  const auto size = static_cast<ptrdiff_t>(block_.size);
  const bool is_before = block_.offset < 0, is_after = block_.offset >= size;
  const char* type = is_before ? "Buffer Underflow" : is_after ? "Buffer Overflow" : "Invalid Access";
  const char* side = is_before ? "left of" : is_after ? "right of" : "into";
  const ptrdiff_t distance = is_before ? -block_.offset : block_.offset - (is_after ? size : 0);
  text.Printf("Cause: [malloc-debug]: %s, %td bytes %s a %td-byte allocation at 0x%" PRIxPTR "\n",
              block_.is_freed ? "Use After Free" : type, distance, side, size, block_.address);
}

void Tombstone::Log(Detail detail) const {
  char thread_name[17] = {};
  prctl(PR_GET_NAME, thread_name);
  std::replace(thread_name, thread_name + sizeof thread_name, '\n', ' ');
  // The name can be the start of a process's title, and then goes on with its arguments.
  for (const char* arguments : {" -", "=", "://"}) {
    if (char* start = strstr(thread_name, arguments)) *start = '\0';
  }
  TextBuffer text;
  text.Printf("%s\npid: %d, tid: %ld, name: %s  >>> %s <<<\n", kBanner, getpid(), syscall(SYS_gettid), thread_name,
              ProgramName());
  AppendSignal(text);
  AppendCause(text);
  if (*abort_message_ != '\0') text.Printf("Abort message: '%s'\n", abort_message_);
  text.Printf("backtrace:\n");
  size_t number = 0;
  const auto append = [&](uintptr_t pc) {
    AppendFrame(number++, pc, detail == Detail::kAddresses ? nullptr : FindModule(pc), detail, text);
  };
  if (is_wild_jump_ || depth_ == 0) append(place_.return_address);
  std::for_each_n(pcs_, depth_, append);
  AppendStoredStack("deallocated", block_.free_stack, detail, text);
  AppendStoredStack("allocated", block_.allocation_stack, detail, text);
  LogWriter(Priority::kFatal, "DEBUG").Line("%s", text.data());
}

}  // namespace mdtool
