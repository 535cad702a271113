// The JSON document that the scanner prints. src/formats/native/scanner-document.ts has its fields and its layout.
#pragma once

#include <unordered_map>

#include "base/json_writer.h"
#include "scanner/remote_modules.h"
#include "unreachable/scan/leak_record.h"

namespace mdtool {

class Document : public JsonWriter {
 public:
  explicit Document(const Snapshot& snapshot) : snapshot_(snapshot) {}

  // Writes the head. `skipped_pages` are those of the sweep, besides the copy's.
  void Begin(const char* command, size_t skipped_pages);
  // Writes the frames of all stacks, and prints the rest. False, with errno, if not all could be printed.
  bool Finish();

  // A list with a line for each item, since the whole can be longer than a reader's longest string. It is printed
  // as it is written, so only an attempt that can no longer be repeated may write one.
  template <typename Items, typename WriteFields>
  void LongList(const char* key, const Items& items, WriteFields write_fields) {
    Open(key, "[");
    for (const auto& item : items) {
      Open(nullptr, "\n\t{");
      write_fields(item);
      Close("}");
      if (text().size() >= kBatchBytes) Print();
    }
    Close("\n]");
  }

  // An empty text is null too.
  void Text(const char* key, const char* value) {
    JsonWriter::Text(key, value != nullptr && *value == 0 ? nullptr : value);
  }
  void Figures(Amount amount, const char* bytes = "bytes", const char* blocks = "blocks");
  // Where a block was allocated, as indexes of frames.
  void StackOf(uintptr_t block);

 private:
  static constexpr size_t kBatchBytes = 32 << 10;

  void Print();

  const Snapshot& snapshot_;
  int print_error_ = 0;
  std::vector<uintptr_t> pcs_;
  std::unordered_map<uintptr_t, size_t> frame_indexes_;
};

// Each of these begins the document, and writes what is particular to its command.
void WriteLeaks(const Snapshot& snapshot, const ScanResult& result, bool with_contents, Document& json);
// On the terms of Sweep. It prints nothing.
bool WriteHeap(const Snapshot& snapshot, const SymbolFiles& symbol_files, bool with_contents, Document& json,
               Failure& failure);

}  // namespace mdtool
