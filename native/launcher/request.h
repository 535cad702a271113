// The program to start, and all that it inherits. src/host/handover.ts writes it, as words that each end in a NUL:
//
//   argument=WORD, variable=NAME=VALUE   one for each, in order
//   descriptor=N                         one for each that the launcher holds for the program
//   closed=N, nonblocking=N              a standard stream that is, or has O_NONBLOCK
//   ignored=HEX, blocked=HEX             sets of signals as /proc writes them, if they are known
//   open-files=N                         the soft limit, if it is known
//   stops=                               asks for the `stopped` lines
#pragma once

#include <cstddef>

namespace mdtool {

// Reads until the buffer is full or the input ends, and gives the count.
size_t ReadFully(int descriptor, char* buffer, size_t bytes);

class Request {
 public:
  Request() = default;
  ~Request();
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;

  // False with the cause in errno.
  bool Read(int channel, size_t bytes);

  // Makes this process the program. Returns only on failure, with the cause in errno.
  void Exec() const;

  // Once the program has them: the other end of a pipe must see it when the program closes its own.
  void CloseDescriptors() const;

  [[nodiscard]] bool WantsStops() const;

 private:
  template <typename Use>
  void ForEach(const char* key, Use use) const;

  // Ends in a null pointer. Null if there is no memory.
  [[nodiscard]] char** ListOf(const char* key) const;

  char* words_ = nullptr;
  size_t bytes_ = 0;
};

}  // namespace mdtool
