// Correct calls of the C library's string functions, whose vector loads go past both ends of what they are given.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <cwchar>
#include <memory>

#include "digest.h"

template <typename Char>
std::unique_ptr<Char[]> Exactly(size_t count) {
  return std::unique_ptr<Char[]>(new Char[count]);
}

template <typename Char>
std::unique_ptr<Char[]> Letters(size_t length, bool is_terminated) {
  auto text = Exactly<Char>(length + is_terminated);
  for (size_t i = 0; i < length; i++) text[i] = 'a' + i % 23;
  if (is_terminated) text[length] = 0;
  return text;
}

// Every start near either end, which gives each alignment with both short and long lengths.
template <typename Visit>
void AtEachOffset(size_t length, Visit visit) {
  for (size_t offset = 0; offset <= length; offset++) {
    if (offset == 65 && length > 130) offset = length - 65;
    visit(offset, length - offset);
  }
}

inline void CallStringFunctions(unsigned whole_size, unsigned choice) {
  const size_t shift = choice % 64;
  const auto whole = Letters<char>(whole_size, true);
  const auto other = Exactly<char>(shift + whole_size + 1);
  const auto letters = Letters<char>(23, true);
  const auto absent = Exactly<char>(3);
  strcpy(absent.get(), "yz");
  AtEachOffset(whole_size, [&](size_t offset, size_t length) {
    const char* text = &whole[offset];
    // Copies go in turn to the start of their block and to its end, so the two sides differ in alignment.
    char* copy = &other[offset % 2 ? 0 : shift + offset];
    Note(strlen(text) + strnlen(text, length + 100));
    NotePlace(strchr(text, 'z'), text);
    NotePlace(strchrnul(text, 'z'), text);
    NotePlace(strrchr(text, 'a'), text);
    NotePlace(rawmemchr(text, 0), text);
    NotePlace(strstr(text, absent.get()), text);
    NotePlace(strstr(text, &letters[20]), text);
    NotePlace(strcasestr(text, absent.get()), text);
    NotePlace(strpbrk(text, absent.get()), text);
    Note(strspn(text, letters.get()) + strspn(text, &letters[10]) + strcspn(text, absent.get()));
    Note(strspn(letters.get(), text) + strcspn(absent.get(), text));
    NotePlace(stpcpy(copy, text), copy);
    NoteSign(strcmp(text, strcpy(copy, text)));
    NoteSign(strncmp(copy, text, length + 100));
    NoteSign(strcasecmp(text, strncpy(copy, text, length + 1)));
    NoteSign(strncasecmp(copy, text, length + 100));
    NoteSign(strcoll(text, copy));
    copy[length / 2] = 0;
    strcat(copy, text + length / 2);
    copy[length / 3] = 0;
    strncat(copy, text + length / 3, length + 100);
    NoteContents(copy, length);
    Note(snprintf(copy, length + 1, "%s", text));
    Note(sscanf(text, "%s", copy));
    Note(strtol(text, nullptr, 10));
  });
  char* copy = strdup(whole.get());
  NotePlace(strtok_r(copy, absent.get(), std::make_unique<char*>().get()), copy);
  free(copy);
  Note(asprintf(&copy, "%s %5s", whole.get(), absent.get()));
  free(copy);
  FILE* stream = fmemopen(whole.get(), whole_size + 1, "r");
  size_t room = 0;
  copy = nullptr;
  Note(getline(&copy, &room, stream));
  fclose(stream);
  free(copy);
}

inline void CallMemoryFunctions(unsigned whole_size, unsigned choice) {
  const size_t shift = choice % 64;
  const auto whole = Letters<char>(whole_size, false);
  const auto other = Exactly<char>(shift + whole_size);
  AtEachOffset(whole_size, [&](size_t offset, size_t size) {
    const char* bytes = whole.get() + offset;
    char* copy = other.get() + (offset % 2 ? 0 : shift + offset);
    NotePlace(memchr(bytes, 'z', size), bytes);
    NotePlace(memrchr(bytes, 'z', size), bytes);
    NotePlace(memmem(bytes, size, "yz", 2), bytes);
    Note(strnlen(bytes, size));
    memset(copy, 1, size);
    NoteSign(memcmp(memcpy(copy, bytes, size), bytes, size));
    NoteSign(strncmp(strncpy(copy, bytes, size), bytes, size));
    NoteSign(strncasecmp(copy, bytes, size));
    NotePlace(memccpy(copy, bytes, 'z', size), copy);
    if (size > 0) memmove(copy + 1, copy, size - 1);
    if (size > 0) memmove(copy, copy + 1, size - 1);
    NoteContents(copy, size);
    Note(snprintf(nullptr, 0, "%.*s", int(size), bytes));
  });
  free(strndup(whole.get(), whole_size));
}

inline void CallWideFunctions(unsigned whole_size, unsigned choice) {
  const size_t count = whole_size / sizeof(wchar_t), shift = choice % 16;
  const auto whole = Letters<wchar_t>(count, true);
  const auto other = Exactly<wchar_t>(shift + count + 1);
  AtEachOffset(count, [&](size_t offset, size_t length) {
    const wchar_t* text = &whole[offset];
    wchar_t* copy = &other[offset % 2 ? 0 : shift + offset];
    Note(wcslen(text) + wcsnlen(text, length + 100));
    NotePlace(wcschr(text, 'z'), text);
    NotePlace(wcsrchr(text, 'a'), text);
    NotePlace(wmemchr(text, 'z', length + 1), text);
    wmemset(copy, 1, length + 1);
    NoteSign(wcscmp(text, wcscpy(copy, text)));
    NoteSign(wcsncmp(copy, text, length + 100));
    NoteSign(wmemcmp(copy, text, length + 1));
  });
}
