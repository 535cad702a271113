// The JSON document that the scanner prints. src/formats/native/scanner-document.ts has its fields and its layout.
#pragma once

#include <unordered_map>

#include "scanner/remote_modules.h"
#include "unreachable/scan/leak_record.h"

namespace mdtool {

// A null key stands for an item of a list.
class Document {
 public:
  explicit Document(const Snapshot& snapshot) : snapshot_(snapshot) {}

  // Writes the head. `skipped_pages` are those of the sweep, besides the copy's.
  void Begin(const char* command, size_t skipped_pages);
  // Writes the frames of all stacks, and prints the rest. False, with errno, if not all could be printed.
  bool Finish();

  template <typename Body>
  void Object(const char* key, Body body) {
    Open(key, "{");
    body();
    Close("}");
  }
  template <typename Body>
  void List(const char* key, Body body) {
    Open(key, "[");
    body();
    Close("]");
  }
  // A list with a line for each item, since the whole can be longer than a reader's longest string. It is printed
  // as it is written, so only an attempt that can no longer be repeated may write one.
  template <typename Items, typename WriteFields>
  void LongList(const char* key, const Items& items, WriteFields write_fields) {
    Open(key, "[");
    for (const auto& item : items) {
      Open(nullptr, "\n\t{");
      write_fields(item);
      Close("}");
      if (text_.size() >= kBatchBytes) Print();
    }
    Close("\n]");
  }

  void Number(const char* key, uint64_t value, bool is_known = true);
  void Flag(const char* key, bool value) { Put(key, value ? "true" : "false"); }
  // Null for a null or empty text. Bytes that are not UTF-8 are left to the reader's decoder.
  void Text(const char* key, const char* value);
  void Address(const char* key, uintptr_t value);
  void Figures(Amount amount, const char* bytes = "bytes", const char* blocks = "blocks");
  // Where a block was allocated, as indexes of frames.
  void StackOf(uintptr_t block);

 private:
  static constexpr size_t kBatchBytes = 32 << 10;

  void Put(const char* key, std::string_view value);
  void Open(const char* key, std::string_view opening);
  void Close(std::string_view closing);
  void Print();

  const Snapshot& snapshot_;
  std::string text_;
  bool needs_comma_ = false;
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
