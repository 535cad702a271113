#pragma once

#include "base/private_vector.h"

namespace mdtool {

using Function = void (*)();

// Every loaded module's definition of a function. dlsym gives only the first, and none from a library that was opened
// with RTLD_LOCAL, as plug-ins are. It takes the loader's lock.
void FindExportedFunctions(const char* name, PrivateVector<Function>& functions);

}  // namespace mdtool
