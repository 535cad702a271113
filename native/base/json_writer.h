// JSON, built without malloc.
#pragma once

#include <charconv>
#include <cinttypes>
#include <iterator>
#include <string_view>

#include "base/text_buffer.h"

namespace mdtool {

// A null key stands for an item of a list.
class JsonWriter {
 public:
  void Open(const char* key, const char* bracket) {
    Put(key, bracket);
    needs_comma_ = false;
  }
  void Close(const char* bracket) {
    Append(bracket);
    needs_comma_ = true;
  }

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

  void Flag(const char* key, bool value) { Put(key, value ? "true" : "false"); }

  void Number(const char* key, uint64_t value, bool is_known = true) {
    char digits[24];
    const char* end = std::to_chars(digits, std::end(digits), value).ptr;
    Put(key, is_known ? std::string_view(digits, end - digits) : "null");
  }

  // As text, since JavaScript's numbers end at 2^53.
  void Hex(const char* key, uint64_t value, const char* prefix = "") {
    Put(key, "");
    text_.Printf("\"%s%" PRIx64 "\"", prefix, value);
  }
  void Address(const char* key, uintptr_t value) { Hex(key, value, "0x"); }

  // Bytes that are not UTF-8 are left to the reader's decoder.
  void Text(const char* key, const char* value) {
    if (value == nullptr) return Put(key, "null");
    Put(key, "\"");
    for (; *value != '\0'; ++value) {
      const bool is_plain = static_cast<unsigned char>(*value) >= ' ' && *value != '"' && *value != '\\';
      is_plain ? text_.Append(value, 1) : text_.Printf("\\u%04x", *value);
    }
    Append("\"");
  }

  TextBuffer& text() { return text_; }

 private:
  void Append(std::string_view text) { text_.Append(text.data(), text.size()); }

  void Put(const char* key, std::string_view value) {
    if (needs_comma_) Append(",");
    if (key != nullptr) {
      for (const char* part : {"\"", key, "\":"}) Append(part);
    }
    Append(value);
    needs_comma_ = true;
  }

  TextBuffer text_;
  bool needs_comma_ = false;
};

}  // namespace mdtool
