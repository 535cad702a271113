#pragma once

#include <cstdio>
#include <string>
#include <string_view>

namespace mdtool {

// A null key stands for an item of a list.
class JsonWriter {
 public:
  template <typename Body>
  void Object(const char* key, Body body) {
    Nest(key, '{', body, '}');
  }
  template <typename Body>
  void List(const char* key, Body body) {
    Nest(key, '[', body, ']');
  }

  void Number(const char* key, uint64_t value, bool is_known = true) {
    Put(key, is_known ? std::to_string(value) : "null");
  }
  void Flag(const char* key, bool value) { Put(key, value ? "true" : "false"); }

  // Null for an empty text. Bytes that are not UTF-8 are left to the reader's decoder.
  void Text(const char* key, std::string_view value) {
    if (value.empty()) return Put(key, "null");
    Put(key, "\"");
    for (const char letter : value) {
      char escape[8] = {letter};
      if (static_cast<unsigned char>(letter) < ' ' || letter == '"' || letter == '\\')
        snprintf(escape, sizeof escape, "\\u%04x", letter);
      text_ += escape;
    }
    text_ += '"';
  }

  const std::string& text() const { return text_; }

 private:
  void Put(const char* key, std::string_view value) {
    if (!text_.empty() && text_.back() != '{' && text_.back() != '[') text_ += ',';
    if (key != nullptr) text_.append("\"").append(key).append("\":");
    text_ += value;
  }

  template <typename Body>
  void Nest(const char* key, char opening, Body body, char closing) {
    Put(key, {&opening, 1});
    body();
    text_ += closing;
  }

  std::string text_;
};

}  // namespace mdtool
