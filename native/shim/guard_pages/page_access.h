// Makes pages inaccessible, and accessible again. Each run of open pages costs two of the process's mappings.
// MADV_GUARD_INSTALL would need none, but gdb's gcore leaves out a whole mapping that holds one such page.
// Each function gives false if the kernel refuses, and may change errno.
#pragma once

#include "base/address_range.h"

namespace mdtool {

void InitPageAccess();

// How many runs of pages may be open at once.
size_t MostOpenRuns();

// For reading and writing. Closed pages then read as zero.
bool OpenPages(AddressRange pages);

// Whatever has been done to them. Their memory goes back to the kernel.
bool ClosePages(AddressRange pages);

// For open pages. It does nothing once too many mappings have been spent on it.
void ForbidWrites(AddressRange pages);

}  // namespace mdtool
