#include "launcher/request.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <cstring>

namespace mdtool {
namespace {

// Signals are set by system call, since glibc refuses the two that it keeps for itself.
using SignalSet = uint64_t;
constexpr int kLastSignal = 64;

struct KernelAction {
  sighandler_t handler;
  unsigned long flags = 0;
  void (*restorer)() = nullptr;
  SignalSet mask = 0;
};

SignalSet ParseSignals(const char* hex) { return strtoull(hex, nullptr, 16); }

void IgnoreExactly(SignalSet ignored) {
  for (int signal = 1; signal <= kLastSignal; ++signal) {
    const KernelAction action = {((ignored >> (signal - 1)) & 1) != 0 ? SIG_IGN : SIG_DFL};
    syscall(SYS_rt_sigaction, signal, &action, nullptr, sizeof(SignalSet));
  }
}

void LimitOpenFiles(const char* count) {
  rlimit64 limit = {};
  if (getrlimit64(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = strtoull(count, nullptr, 10);
  setrlimit64(RLIMIT_NOFILE, &limit);
}

void Close(const char* number) { close(atoi(number)); }

void MakeNonblocking(const char* number) {
  const int descriptor = atoi(number);
  fcntl(descriptor, F_SETFL, fcntl(descriptor, F_GETFL) | O_NONBLOCK);
}

}  // namespace

size_t ReadFully(int descriptor, char* buffer, size_t bytes) {
  size_t done = 0;
  while (done < bytes) {
    const ssize_t count = read(descriptor, buffer + done, bytes - done);
    if (count <= 0) break;
    done += count;
  }
  return done;
}

Request::~Request() { free(words_); }

template <typename Use>
void Request::ForEach(const char* key, Use use) const {
  const size_t length = strlen(key);
  for (char* word = words_; word < words_ + bytes_; word += strlen(word) + 1) {
    if (strncmp(word, key, length) == 0 && word[length] == '=') use(word + length + 1);
  }
}

char** Request::ListOf(const char* key) const {
  size_t count = 0;
  ForEach(key, [&](const char*) { ++count; });
  auto* list = static_cast<char**>(calloc(count + 1, sizeof(char*)));
  char** next = list;
  if (list != nullptr) ForEach(key, [&](char* value) { *next++ = value; });
  return list;
}

bool Request::Read(int channel, size_t bytes) {
  words_ = static_cast<char*>(calloc(bytes + 1, 1));
  if (words_ == nullptr) return false;
  errno = EPIPE;
  bytes_ = ReadFully(channel, words_, bytes);
  return bytes_ == bytes;
}

void Request::Exec() const {
  // execvp takes PATH from here too.
  environ = ListOf("variable");
  if (environ == nullptr) return;
  char** arguments = ListOf("argument");
  if (arguments == nullptr) return;
  ForEach("closed", Close);
  ForEach("nonblocking", MakeNonblocking);
  ForEach("open-files", LimitOpenFiles);
  ForEach("ignored", [](const char* hex) { IgnoreExactly(ParseSignals(hex)); });
  SignalSet blocked = 0;
  ForEach("blocked", [&](const char* hex) { blocked = ParseSignals(hex); });
  syscall(SYS_rt_sigprocmask, SIG_SETMASK, &blocked, nullptr, sizeof blocked);
  errno = EINVAL;
  if (arguments[0] != nullptr) execvp(arguments[0], arguments);
  const int cause = errno;
  free(arguments);
  errno = cause;
}

void Request::CloseDescriptors() const { ForEach("descriptor", Close); }

bool Request::WantsStops() const {
  bool wanted = false;
  ForEach("stops", [&](const char*) { wanted = true; });
  return wanted;
}

}  // namespace mdtool
