#include "scanner/free_memory.h"

#include <algorithm>

#include "scanner/target.h"

namespace mdtool {

uint64_t AvailableBytes() {
  uint64_t available = NumberAfter(TextOfFile("/proc/meminfo"), "MemAvailable:") << 10;
  const std::string groups = "\n" + TextOfFile("/proc/self/cgroup");
  const size_t line = groups.find("\n0::/");
  if (line == std::string::npos) return available;
  const size_t start = groups.find('/', line);
  for (std::string group = groups.substr(start, groups.find('\n', start) - start);; group.resize(group.rfind('/'))) {
    const std::string files = "/sys/fs/cgroup" + group + "/memory.";
    if (const uint64_t limit = NumberAfter(TextOfFile(files + "max"), "")) {
      const uint64_t room = limit + NumberAfter(TextOfFile(files + "stat"), "\ninactive_file ");
      available = std::min(available, room - std::min(room, NumberAfter(TextOfFile(files + "current"), "")));
    }
    if (group.empty()) return available;
  }
}

}  // namespace mdtool
