#include "base/files.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/hidden_child.h"
#include "base/scoped_errno.h"

// From glibc 2.32.
extern "C" const char* strerrordesc_np(int error) noexcept __attribute__((weak));

// libc's wrappers for these calls are cancellation points, and malloc must not be one.
namespace mdtool {

File::File(const char* path, int flags)
    : descriptor_(static_cast<int>(syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC | O_LARGEFILE, 0644))) {}

void File::Close() {
  const ScopedErrnoRestore errno_restore;
  if (is_open()) syscall(SYS_close, descriptor_);
  descriptor_ = -1;
}

bool WriteRest(int descriptor, std::string_view& rest) {
  // Past `ulimit -f`, a write also raises this signal, which would kill the program.
  sigset_t too_large, before;
  sigemptyset(&too_large);
  sigaddset(&too_large, SIGXFSZ);
  ChangeSignalMask(SIG_BLOCK, too_large, &before);
  while (!rest.empty()) {
    const long written = syscall(SYS_write, descriptor, rest.data(), rest.size());
    if (written == 0 || (written < 0 && errno != EINTR)) break;
    if (written > 0) rest.remove_prefix(written);
  }
  const ScopedErrnoRestore errno_restore;
  const timespec no_wait{};
  if (!rest.empty() && errno == EFBIG) syscall(SYS_rt_sigtimedwait, &too_large, nullptr, &no_wait, sizeof(uint64_t));
  ChangeSignalMask(SIG_SETMASK, before);
  return rest.empty();
}

bool WriteAll(int descriptor, const void* bytes, size_t size) {
  std::string_view rest(static_cast<const char*>(bytes), size);
  return WriteRest(descriptor, rest);
}

bool ReadFile(const char* path, TextBuffer& text) {
  const File file(path, O_RDONLY);
  if (!file.is_open()) return false;
  for (char chunk[1024];;) {
    const long length = syscall(SYS_read, file.descriptor(), chunk, sizeof chunk);
    if (length > 0) {
      text.Append(chunk, length);
    } else if (length == 0 || errno != EINTR) {
      if (text.failed()) errno = ENOMEM;
      return length == 0 && !text.failed();
    }
  }
}

const char* ErrorText(int error) {
  const char* text = &strerrordesc_np == nullptr ? nullptr : strerrordesc_np(error);
  return text == nullptr ? strerror(error) : text;
}

}  // namespace mdtool
