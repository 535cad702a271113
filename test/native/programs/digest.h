// What the calls of a program returned, as one number.
#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

inline thread_local uint64_t digest;

inline void Note(uint64_t value) { digest = digest * 1099511628211 + value + 1; }
inline void NoteSign(int order) { Note((order > 0) - (order < 0)); }
inline void NotePlace(const void* found, const void* start) {
  Note(found ? (const char*)found - (const char*)start : -1);
}
inline void NoteContents(const char* bytes, size_t size) { Note(std::hash<std::string_view>()({bytes, size})); }
