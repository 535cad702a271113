#include "shim/output/output_file.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstring>

#include "base/clock.h"

namespace mdtool {
namespace {

// With the final slash.
int FolderLength(const char* path) {
  const char* slash = strrchr(path, '/');
  return slash == nullptr ? 0 : static_cast<int>(slash + 1 - path);
}

// 0 if there is no such file.
mode_t FileType(const char* path) {
  struct stat64 status {};
  return lstat64(path, &status) == 0 ? status.st_mode & S_IFMT : 0;
}

// Processes that share a file name take turns at renaming. The wait is bounded, since anyone can lock a folder.
class ScopedFolderLock {
 public:
  explicit ScopedFolderLock(const char* folder) : folder_(folder, O_RDONLY | O_DIRECTORY) {
    constexpr int kAttempts = 500;
    for (int attempt = 0; attempt < kAttempts; ++attempt) {
      if (flock(folder_.descriptor(), LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK) return;
      SleepMicroseconds(1000);
    }
  }
  // Closing would not be enough if another thread had forked meanwhile.
  ~ScopedFolderLock() { flock(folder_.descriptor(), LOCK_UN); }

 private:
  const File folder_;
};

bool MoveAside(const char* path) {
  TextBuffer stacks;
  stacks.Printf("%s%s", path, kStacksSuffix);
  if (FileType(path) == 0 && FileType(stacks.data()) == 0) return true;
  TextBuffer aside;
  TextBuffer stacks_aside;
  for (unsigned number = 1;; ++number) {
    aside.Clear();
    aside.Printf("%s.old%u", path, number);
    stacks_aside.Clear();
    stacks_aside.Printf("%s%s", aside.data(), kStacksSuffix);
    if (FileType(aside.data()) == 0 && FileType(stacks_aside.data()) == 0) break;
  }
  return (rename(path, aside.data()) == 0 || errno == ENOENT) &&
         (rename(stacks.data(), stacks_aside.data()) == 0 || errno == ENOENT);
}

}  // namespace

OutputFile::OutputFile(const char* path) : path_(path), file_(Open()) {
  if (!file_.is_open()) Fail(errno);
}

OutputFile::~OutputFile() {
  if (!is_in_place()) unlink(hidden_path_.data());
}

File OutputFile::Open() {
  const mode_t type = FileType(path_);
  if (type != 0 && type != S_IFREG) return File(path_, O_WRONLY | O_CREAT | O_APPEND);
  const int folder_length = FolderLength(path_);
  hidden_path_.Printf("%.*s.%s.%ld.part", folder_length, path_, path_ + folder_length, syscall(SYS_gettid));
  unlink(hidden_path_.data());
  return File(hidden_path_.data(), O_WRONLY | O_CREAT | O_EXCL);
}

void OutputFile::Fail(int error) {
  if (error_ == 0) error_ = error;
}

void OutputFile::Drain() {
  constexpr size_t kBatchBytes = 1 << 18;
  if (text_.size() >= kBatchBytes) Flush();
}

void OutputFile::Flush() {
  if (text_.failed()) Fail(ENOMEM);
  if (error_ == 0 && !WriteAll(file_.descriptor(), text_.data(), text_.size())) Fail(errno);
  text_.Clear();
}

void OutputFile::TakeName() {
  if (error_ == 0 && !is_in_place() && rename(hidden_path_.data(), path_) != 0) Fail(errno);
}

bool OutputFile::Publish(OutputFile* stacks) {
  Flush();
  if (stacks != nullptr) stacks->Flush();
  if (error_ != 0 || is_in_place()) return error_ == 0;
  TextBuffer folder;
  folder.Printf("%.*s.", FolderLength(path_), path_);
  const ScopedFolderLock lock(folder.data());
  if (!MoveAside(path_)) Fail(errno);
  if (error_ == 0 && stacks != nullptr) stacks->TakeName();
  TakeName();
  return error_ == 0;
}

}  // namespace mdtool
