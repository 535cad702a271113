#include "scanner/layout.h"

#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cstdlib>
#include <string>
#include <vector>

#include "unreachable/mark/mappings.h"

namespace mdtool {

void RestartInAnotherLayout(char** arguments) {
  constexpr char kVariable[] = "MDTOOL_SCANNER_LAYOUT";
  constexpr long kLayouts = 12;
  const char* setting = getenv(kVariable);
  const long layout = (setting == nullptr ? 0 : strtol(setting, nullptr, 10)) + 1;
  Mappings own;
  if (layout > kLayouts || !own.Read("/proc/self/maps")) return;
  setenv(kVariable, std::to_string(layout).c_str(), 1);

  // The kernel maps libraries below the room that it leaves for the stack, or in its old layout, upwards.
  rlimit stack{};
  getrlimit(RLIMIT_STACK, &stack);
  const rlim_t step = getauxval(AT_RANDOM) / (kLayouts + 4);
  const bool can_move = stack.rlim_max >= step * layout;
  if (can_move) stack.rlim_cur = step * layout;
  setrlimit(RLIMIT_STACK, &stack);
  // One change to a call: Docker allows the first, and refuses any call that asks for the old layout.
  if (const int persona = personality(0xffffffff); persona != -1) {
    const int randomized = persona & ~ADDR_NO_RANDOMIZE;
    if (randomized != persona) personality(randomized);
    if (!can_move) personality(randomized ^ ADDR_COMPAT_LAYOUT);
  }
  // The brk heap has a fixed place, so do without it.
  setenv("MALLOC_MMAP_THRESHOLD_", "0", 1);

  // A program that is given to the loader as an argument is mapped among the libraries.
  const Mapping* loader = own.Find(_r_debug.r_ldbase);
  const Mapping* program = own.Find(reinterpret_cast<uintptr_t>(&RestartInAnotherLayout));
  if (loader == nullptr || program == nullptr) return;
  std::vector<const char*> command{loader->name, program->name};
  for (char** next = arguments + 1; *next != nullptr; ++next) command.push_back(*next);
  command.push_back(nullptr);
  execv(command[0], const_cast<char**>(command.data()));
}

void UnmapFirstStack() {
  Mappings own;
  if (!own.Read("/proc/self/maps")) return;
  clearenv();
  for (const Mapping& mapping : own) {
    if (mapping.NameStartsWith("[stack]")) munmap(reinterpret_cast<void*>(mapping.range.begin), mapping.range.size());
  }
}

}  // namespace mdtool
