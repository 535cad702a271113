#include "scanner/target.h"

#include <fcntl.h>
#include <link.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <climits>

#include "base/program_name.h"
#include "symbols/printable.h"
#include "unreachable/threads/thread_status.h"

extern "C" const ElfW(Ehdr) __ehdr_start;

namespace mdtool {
namespace {

// Servers write a title over their name, such as "nginx: worker process", and a title can hold anything. So the name
// counts only where a file confirms it, as python3.11 does python3.
std::string NameOfProgram(const Target& target) {
  const std::string words = TextOfFile(target.ProcPath("cmdline"));
  const std::string name = BaseName(words.c_str());
  char path[PATH_MAX] = {};
  const std::string file = readlink(target.ProcPath("exe").c_str(), path, sizeof path - 1) > 0 ? BaseName(path) : "";
  const std::string executed = target.StringAt(target.AuxiliaryValue(AT_EXECFN));
  const bool is_confirmed = !name.empty() && (file.rfind(name, 0) == 0 || name == BaseName(executed.c_str()));
  return is_confirmed ? name : file.substr(0, file.rfind(" (deleted)"));
}

}  // namespace

std::string TextOfFile(const std::string& path) {
  TextBuffer text;
  return ReadFile(path.c_str(), text) ? std::string(text.data(), text.size()) : "";
}

uint64_t NumberAfter(const std::string& text, const char* label) {
  return NumberAfter(text.c_str(), label, 10).value_or(0);
}

bool Target::Open(Failure& failure) {
  const std::string status = TextOfFile(ProcPath("status"));
  if (status.empty() && errno != ENOENT && errno != ESRCH) {
    return failure.Set("/proc/%d/status cannot be read (%s). Check that no sandbox or limit hinders the scanner.", pid_,
                       ErrorText(errno));
  }
  if (status.empty()) return failure.Set("There is no such process: %d. Look up its id with ps or pgrep.", pid_);
  const auto group = static_cast<pid_t>(NumberAfter(status, "\nTgid:"));
  if (group != pid_) return failure.Set("%d is a thread of process %d. Scan that process.", pid_, group);
  if (!FindLiveThread()) {
    if (status.find("\nState:\tZ") == std::string::npos) {
      return failure.Set("Process %d is a kernel thread or is ending, and has no heap. Scan a running program.", pid_);
    }
    return failure.Set("Process %d is a zombie: it has ended, and its memory is gone. Scan it while it runs.", pid_);
  }
  // Opening it takes the same permission as ptrace.
  memory_.emplace(ProcPath("mem").c_str(), O_RDONLY);
  if (!memory_->is_open()) {
    if (errno != EACCES && errno != EPERM) return FailForEnd(failure);
    return failure.Set(
        "No permission to trace process %d. Use sudo, or for a process of your own set "
        "/proc/sys/kernel/yama/ptrace_scope to 0; in a container, add --cap-add SYS_PTRACE.",
        pid_);
  }
  const std::string name = NameOfProgram(*this);
  program_ = name.empty() ? "?" : PrintableCopy(name);
  return CheckArchitecture(failure);
}

bool Target::FindLiveThread() {
  PrivateVector<pid_t> tids;
  ListThreads(pid_, tids);
  for (const pid_t tid : tids) {
    live_tid_ = tid;
    if (NumberAfter(TextOfFile(ProcPath("status")), "\nVmSize:") != 0) return true;
  }
  return false;
}

bool Target::CheckArchitecture(Failure& failure) const {
  const File program(ProcPath("exe").c_str(), O_RDONLY);
  ElfW(Ehdr) header{};
  if (read(program.descriptor(), &header, sizeof header) != sizeof header) return true;
  if (header.e_ident[EI_CLASS] == __ehdr_start.e_ident[EI_CLASS]) return true;
  return failure.Set(
      "Process %d has another word size: it is a %d-bit program. Start it with `mdtool run`, which can scan it from "
      "inside.",
      pid_, header.e_ident[EI_CLASS] == ELFCLASS32 ? 32 : 64);
}

bool Target::FailForEnd(Failure& failure) const {
  return failure.Set("Process %d ended during the scan. Scan it while it runs.", pid_);
}

bool Target::ReadMappings(Mappings& mappings, Failure& failure) const {
  return mappings.Read(ProcPath("maps").c_str()) || FailForEnd(failure);
}

bool Target::Read(uintptr_t address, void* buffer, size_t size) const {
  const iovec local{buffer, size}, remote{reinterpret_cast<void*>(address), size};
  const auto wanted = static_cast<ssize_t>(size);
  return process_vm_readv(live_tid_, &local, 1, &remote, 1, 0) == wanted ||
         pread64(memory_->descriptor(), buffer, size, static_cast<off64_t>(address)) == wanted;
}

std::string Target::StringAt(uintptr_t address) const {
  constexpr size_t kMaxBytes = 4096;
  std::string text;
  // A piece never crosses into the next page, which may be missing.
  for (char piece[256]; text.size() < kMaxBytes;) {
    const size_t size = sizeof piece - (address + text.size()) % sizeof piece;
    if (!Read(address + text.size(), piece, size)) break;
    const size_t length = strnlen(piece, size);
    text.append(piece, length);
    if (length < size) return text;
  }
  return "";
}

uintptr_t Target::AuxiliaryValue(uintptr_t type) const {
  const std::string vector = TextOfFile(ProcPath("auxv"));
  ElfW(auxv_t) entry;
  for (size_t at = 0; at + sizeof entry <= vector.size(); at += sizeof entry) {
    memcpy(&entry, &vector[at], sizeof entry);
    if (entry.a_type == type) return entry.a_un.a_val;
  }
  return 0;
}

}  // namespace mdtool
