// Sorts the roots by who they belong to: a global variable, a thread or a mapping.
#pragma once

#include "scanner/remote_modules.h"

namespace mdtool {

using HolderId = uint32_t;

struct Holder {
  enum class Kind { kGlobal, kThread, kMapping };

  Kind kind;
  std::string name;  // A global's is mangled.
  std::string library{};
  int tid = 0;
  bool is_named = true;
  bool is_programs = false;  // And not a library's.
  AddressRange extent{};     // Of a global.
};

// In the order in which they get to claim blocks. A word on a stack may be stale, so it comes last.
enum class Place : uint8_t { kGlobal, kThreadLocal, kMapping, kStack };

struct Root {
  HolderId holder;
  Place place;
  AddressRange words;
};

class Holders {
 public:
  Holders(const Snapshot& snapshot, const SymbolFiles& symbol_files, const BlockIndex& blocks, const Marker& marker);

  // False if memory ran out.
  bool Find(RootLayout& layout);

  const std::vector<Holder>& list() const { return holders_; }
  // The first to claim come first.
  const std::vector<Root>& roots() const { return roots_; }
  // For blocks that only the C library's own records keep.
  HolderId OfLibc();

 private:
  struct Variable {
    AddressRange range;
    std::string symbol;
  };
  struct ImageVariables {
    std::string path;
    std::vector<Variable> variables;  // By address.
  };

  void AddWords(AddressRange words);
  // Its `words` reach as far from the address as the answer holds.
  Root RootAt(uintptr_t address, BlockId target);
  Root GlobalAt(const RemoteImage& image, uintptr_t address, BlockId target);
  HolderId OfThread(const ThreadPosition& thread);
  HolderId Named(const std::string& key, const Holder& holder);
  const ImageVariables& VariablesOf(const RemoteImage& image);
  void FindThreadParts();

  const Snapshot& snapshot_;
  const SymbolFiles& symbol_files_;
  const BlockIndex& blocks_;
  const Marker& marker_;
  const RootLayout* layout_ = nullptr;
  RemoteModules modules_;
  std::map<const RemoteImage*, ImageVariables> variables_;
  std::map<std::string, HolderId> ids_;
  std::vector<Holder> holders_;
  std::vector<Root> roots_;
  std::vector<Root> thread_parts_;  // By address.
  BlockId last_unnamed_target_ = kNoBlock;
};

}  // namespace mdtool
