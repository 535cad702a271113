#include "include/memunreachable/memunreachable.h"

#include <pthread.h>

#include <cstdlib>

#include "base/log.h"
#include "unreachable/api/find_allocator.h"
#include "unreachable/scan/leak_text.h"
#include "unreachable/scan/scan.h"
#include "unwind/loaded_image.h"

using android::Leak;
using mdtool::LeakRecord;
using mdtool::ScanResult;
using mdtool::TextBuffer;

static_assert(sizeof(Leak) == sizeof(LeakRecord) && offsetof(Leak, contents) == offsetof(LeakRecord, contents) &&
              offsetof(Leak, backtrace) == offsetof(LeakRecord, frame_count));

namespace {

constexpr size_t kDefaultLimit = 100;

void SetUp() {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, [] {
    mdtool::OpenLog(secure_getenv("MDTOOL_LOG"));
    // Other threads may be running, and the visit keeps them from unloading a library.
    mdtool::VisitLoadedImages([](const dl_phdr_info&) {
      mdtool::InitUnwinder();
      return true;
    });
  });
  // Unlike the shim, this library does not see the loader at work.
  mdtool::NoteModulesMayHaveChanged();
}

// False if the blocks of this process cannot be listed.
bool FindAllocator(mdtool::Allocator& allocator) {
  mdtool::VisitLoadedImages([&](const dl_phdr_info& module) {
    const auto find = [&](const char* name) { return reinterpret_cast<uintptr_t>(mdtool::FindInModule(module, name)); };
    const auto is_active = [](uintptr_t state) { return reinterpret_cast<const mdtool::ShimState*>(state)->is_active; };
    return mdtool::ProvidesMalloc(find, is_active, allocator);
  });
  const bool is_walked = allocator.prepare != nullptr;
  return is_walked || (allocator.iterate != nullptr && allocator.disable != nullptr && allocator.enable != nullptr);
}

// Never inlined, so that an exported function's frame stays too small to matter to another thread's scan.
template <typename Use>
__attribute__((noinline)) bool Scan(const mdtool::CallerFrame& caller, size_t limit, Use use,
                                    bool confirms_leaks = false) {
  SetUp();
  mdtool::Allocator allocator{};
  mdtool::ScanRequest request{FindAllocator(allocator) ? &allocator : nullptr, {caller}, limit};
  request.confirms_leaks = confirms_leaks;
  return mdtool::ScanThisProcess(request, use);
}

// Each leak is followed by an empty line.
template <typename Record>
std::string StringForm(const mdtool::Amount& unreachable, const Record* leaks, size_t count, bool with_contents) {
  TextBuffer text;
  mdtool::AppendSummary(unreachable, text);
  for (size_t i = 0; i < count; ++i) {
    LeakRecord record;
    memcpy(&record, &leaks[i], sizeof record);
    mdtool::AppendLeak(record, with_contents, text);
    text.Append("\n", 1);
    explicit_bzero(&record, sizeof record);
  }
  return {text.data(), text.size()};
}

}  // namespace

namespace android {

std::string Leak::ToString(bool log_contents) const {
  const std::string text = StringForm({}, this, 1, log_contents);
  const size_t start = text.find("\n\n") + 2;
  return text.substr(start, text.size() - start - 1);
}

std::string UnreachableMemoryInfo::ToString(bool log_contents) const {
  return StringForm({num_leaks, leak_bytes}, leaks.data(), leaks.size(), log_contents);
}

bool GetUnreachableMemory(UnreachableMemoryInfo& info, size_t limit) {
  if (info.version != 0) {
    SetUp();
    mdtool::LogScanFailure("The version of UnreachableMemoryInfo is not 0. Leave it at 0.");
    return false;
  }
  return Scan(MDTOOL_CALLER_FRAME(), limit, [&](const ScanResult& result) {
    info.leaks.resize(result.leaks.size());
    if (!info.leaks.empty()) {
      memcpy(static_cast<void*>(info.leaks.data()), result.leaks.data(), info.leaks.size() * sizeof(Leak));
    }
    info.num_leaks = result.totals.unreachable.blocks;
    info.leak_bytes = result.totals.unreachable.bytes;
    info.num_allocations = result.totals.live.blocks;
    info.allocation_bytes = result.totals.live.bytes;
  });
}

std::string GetUnreachableMemoryString(bool log_contents, size_t limit) {
  std::string text;
  Scan(MDTOOL_CALLER_FRAME(), limit, [&](const ScanResult& result) {
    text = result.failure.happened()
               ? std::string("Failed to get unreachable memory\n") + result.failure.text() + "\n"
               : StringForm(result.totals.unreachable, result.leaks.data(), result.leaks.size(), log_contents);
  });
  return text;
}

}  // namespace android

bool LogUnreachableMemory(bool log_contents, size_t limit) {
  return Scan(MDTOOL_CALLER_FRAME(), limit,
              [&](const ScanResult& result) { mdtool::LogLeakRecords(result, log_contents); });
}

bool NoLeaks() {
  bool is_clean = false;
  const auto judge = [&](const ScanResult& result) {
    is_clean = result.totals.unreachable.blocks == 0;
    mdtool::LogLeakRecords(result, true);
  };
  const bool has_succeeded = Scan(MDTOOL_CALLER_FRAME(), kDefaultLimit, judge, true);
  return has_succeeded && is_clean;
}
