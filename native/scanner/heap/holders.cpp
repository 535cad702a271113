#include "scanner/heap/holders.h"

#include <cinttypes>
#include <utility>

#include "symbols/symbol_table.h"

namespace mdtool {
namespace {

constexpr size_t kWord = sizeof(uintptr_t);

bool ByAddress(const Root& a, const Root& b) { return a.words.begin < b.words.begin; }

// A thread's static variables lie on one side of its thread pointer, and its descriptor on the other.
AddressRange ThreadLocalsOf(const ThreadPosition& thread, const std::vector<RemoteImage>& images) {
  constexpr size_t kDescriptorBytes = 2400, kSurplusBytes = 1700;
  size_t bytes = kSurplusBytes;
  for (const RemoteImage& image : images) {
    for (const auto& segment : image.loaded())
      bytes += segment.p_type == PT_TLS ? segment.p_memsz + segment.p_align : 0;
  }
#if defined(__aarch64__)
  return {thread.thread_pointer - kDescriptorBytes, thread.thread_pointer + bytes};
#else
  return {thread.thread_pointer - bytes, thread.thread_pointer + kDescriptorBytes};
#endif
}

}  // namespace

Holders::Holders(const Snapshot& snapshot, const SymbolFiles& symbol_files, const BlockIndex& blocks,
                 const Marker& marker)
    : snapshot_(snapshot), symbol_files_(symbol_files), blocks_(blocks), marker_(marker), modules_(snapshot) {}

bool Holders::Find(RootLayout& layout) {
  layout_ = &layout;
  const auto add = [](AddressRange words, void* self) { static_cast<Holders*>(self)->AddWords(words); };
  if (!FindRoots(snapshot_.process, snapshot_.allocator, blocks_, layout, add, this)) return false;
  // Of two globals that reach one structure, the container is the larger, and the other a mere pointer into it.
  const auto rank = [&](const Root& root) {
    const Holder& holder = holders_[root.holder];
    return std::tuple(root.place, !holder.is_programs, !holder.is_named, ~holder.extent.size());
  };
  std::stable_sort(roots_.begin(), roots_.end(), [&](const Root& a, const Root& b) { return rank(a) < rank(b); });
  return true;
}

HolderId Holders::Named(const std::string& key, const Holder& holder) {
  const auto [entry, is_new] = ids_.try_emplace(key, holders_.size());
  if (is_new) holders_.push_back(holder);
  return entry->second;
}

HolderId Holders::OfLibc() { return Named("libc", {Holder::Kind::kMapping, "the C library's own records"}); }

HolderId Holders::OfThread(const ThreadPosition& thread) {
  const std::string tid = std::to_string(thread.tid);
  std::string name = TextOfFile(snapshot_.target.ProcPath("task/" + tid + "/comm"));
  // A thread with no name of its own has the process's, which can be the start of a title.
  const bool has_own_name = name != TextOfFile("/proc/" + std::to_string(snapshot_.target.pid()) + "/comm");
  // It may have ended since the pause.
  name = name.empty() ? "thread" : has_own_name ? name.substr(0, name.size() - 1) : snapshot_.target.program();
  return Named("thread " + tid, {Holder::Kind::kThread, name + " (" + tid + ")", "", thread.tid});
}

void Holders::FindThreadParts() {
  const ProcessState& process = snapshot_.process;
  std::vector<AddressRange> stacks(layout_->stacks.begin(), layout_->stacks.end());
  std::sort(stacks.begin(), stacks.end(), [](AddressRange a, AddressRange b) { return a.end < b.end; });
  for (const ThreadPosition& thread : process.threads) {
    const HolderId holder = OfThread(thread);
    const size_t end = &thread + 1 == process.threads.end() ? process.registers.size() : (&thread)[1].first_register;
    const auto registers = reinterpret_cast<uintptr_t>(process.registers.data());
    thread_parts_.push_back(
        {holder, Place::kStack, {registers + thread.first_register * kWord, registers + end * kWord}});

    AddressRange locals = ThreadLocalsOf(thread, snapshot_.images);
    const auto stack = std::partition_point(stacks.begin(), stacks.end(),
                                            [&](AddressRange each) { return each.end <= thread.thread_pointer; });
    if (stack != stacks.end() && stack->Contains(thread.thread_pointer)) {
      // The sizes are guesses, and must not take in the frames.
      const uintptr_t lowest = stack->Contains(thread.lowest_live_address) ? thread.lowest_live_address : stack->begin;
      locals = {std::max(locals.begin, lowest), stack->end};
      thread_parts_.push_back({holder, Place::kStack, {stack->begin, locals.begin}});
    } else if (thread.tid == snapshot_.target.pid()) {
      for (const Mapping& mapping : process.mappings) {
        if (mapping.NameStartsWith("[stack")) thread_parts_.push_back({holder, Place::kStack, mapping.range});
      }
    }
    thread_parts_.push_back({holder, Place::kThreadLocal, locals});
  }
  std::stable_sort(thread_parts_.begin(), thread_parts_.end(), ByAddress);
}

const Holders::ImageVariables& Holders::VariablesOf(const RemoteImage& image) {
  const auto [entry, is_new] = variables_.try_emplace(&image);
  ImageVariables& found = entry->second;
  const Module* module = is_new ? modules_.ModuleAt(image.loaded().Extent().begin) : nullptr;
  if (module == nullptr) return found;
  found.path = module->path;
  const auto better = symbol_files_.find(found.path);
  const auto add = [](uintptr_t address, size_t size, const char* symbol, void* list) {
    static_cast<std::vector<Variable>*>(list)->push_back({{address, address + size}, {symbol, strcspn(symbol, "@")}});
  };
  if (better != symbol_files_.end()) ListVariables(*module, better->second.c_str(), add, &found.variables);
  if (found.variables.empty()) ListVariables(*module, nullptr, add, &found.variables);
  // Of several names for one, the shortest comes last.
  std::sort(found.variables.begin(), found.variables.end(), [](const Variable& a, const Variable& b) {
    return std::tuple(a.range.begin, a.range.end, b.symbol.size()) <
           std::tuple(b.range.begin, b.range.end, a.symbol.size());
  });
  return found;
}

Root Holders::GlobalAt(const RemoteImage& image, uintptr_t address, BlockId target) {
  const auto& [path, variables] = VariablesOf(image);
  const uintptr_t bias = image.loaded().load_bias;
  const auto after = std::partition_point(variables.begin(), variables.end(),
                                          [&](const Variable& each) { return each.range.begin <= address - bias; });
  Holder holder{Holder::Kind::kGlobal, "", path, 0, true, image.is_program(), {address, address + kWord}};
  if (after != variables.begin() && after[-1].range.Contains(address - bias)) {
    holder.name = after[-1].symbol;
    holder.extent = {after[-1].range.begin + bias, after[-1].range.end + bias};
    return {Named("global " + std::to_string(holder.extent.begin), holder), Place::kGlobal, holder.extent};
  }
  // With no symbol, words near each other that point to like blocks are taken for one table or one container.
  constexpr size_t kNearBytes = 256;
  const BlockId earlier = std::exchange(last_unnamed_target_, target);
  Holder* last = roots_.empty() ? nullptr : &holders_[roots_.back().holder];
  if (last != nullptr && !last->is_named && address - last->extent.end < kNearBytes &&
      blocks_[earlier].size() == blocks_[target].size()) {
    last->extent.end = address + kWord;
    return {roots_.back().holder, Place::kGlobal, holder.extent};
  }
  char offset[24];
  snprintf(offset, sizeof offset, "+0x%" PRIxPTR, address - bias);
  holder.name = snapshot_.FileNameOf(image) + offset;
  holder.is_named = false;
  holders_.push_back(holder);
  return {static_cast<HolderId>(holders_.size() - 1), Place::kGlobal, holder.extent};
}

Root Holders::RootAt(uintptr_t address, BlockId target) {
  const auto after =
      std::upper_bound(thread_parts_.begin(), thread_parts_.end(), Root{0, {}, {address, address}}, ByAddress);
  if (after != thread_parts_.begin() && after[-1].words.Contains(address)) return after[-1];
  if (const RemoteImage* image = snapshot_.ImageAt(address)) return GlobalAt(*image, address, target);
  // Neighbouring anonymous mappings merge and part, so they have no identity that would last to the next snapshot.
  const Mapping& mapping = *snapshot_.process.mappings.Find(address);
  const std::string name = *mapping.name == '\0' ? "anonymous mappings" : mapping.name;
  const uintptr_t end = std::min(mapping.range.end, after == thread_parts_.end() ? UINTPTR_MAX : after->words.begin);
  return {Named("mapping " + name, {Holder::Kind::kMapping, name}), Place::kMapping, {address, end}};
}

void Holders::AddWords(AddressRange words) {
  if (thread_parts_.empty()) FindThreadParts();
  Root current{};
  const size_t earlier_roots = roots_.size();
  marker_.ForEachEdgeIn(words, [&](Edge edge, uintptr_t address) {
    if (!current.words.Contains(address)) current = RootAt(address, edge.target());
    if (roots_.size() == earlier_roots || roots_.back().holder != current.holder ||
        roots_.back().place != current.place) {
      roots_.push_back({current.holder, current.place, {address, address}});
    }
    roots_.back().words.end = address + kWord;
  });
}

}  // namespace mdtool
