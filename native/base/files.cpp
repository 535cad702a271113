#include "base/files.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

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

bool WriteAll(int descriptor, const void* bytes, size_t size) {
  for (const char* next = static_cast<const char*>(bytes); size > 0;) {
    const long written = syscall(SYS_write, descriptor, next, size);
    if (written < 0 && errno == EINTR) continue;
    if (written <= 0) return false;
    next += written;
    size -= written;
  }
  return true;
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
