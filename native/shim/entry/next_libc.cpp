#include "shim/entry/next_libc.h"

#include "base/exported_functions.h"

namespace mdtool {

LibcFunctions next_libc;

void FindNextLibc() {
#define FIND(name, ...) NextDefinition(#name).AssignTo(next_libc.name);
  MDTOOL_FOR_EACH_LIBC_FUNCTION(FIND)
}

}  // namespace mdtool
