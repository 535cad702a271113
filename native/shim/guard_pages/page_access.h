// Makes pages inaccessible, and accessible again. From Linux 6.13, MADV_GUARD_INSTALL does that within one mapping.
// Elsewhere it takes mprotect, and then each run of open pages costs two of the process's mappings.
// Each function gives false if the kernel refuses, and may change errno.
#pragma once

#include "base/address_range.h"

namespace mdtool {

void InitPageAccess();

// How many runs of pages may be open at once.
size_t MostOpenRuns();

// For a new mapping with PROT_NONE.
bool PrepareClosedPages(AddressRange pages);

// Closed pages then read as zero.
bool OpenPages(AddressRange pages);

// Their memory goes back to the kernel.
bool ClosePages(AddressRange pages);

// Closes pages, whatever has been done to them.
bool ResetPages(AddressRange pages);

// For open pages. It does nothing once too many mappings have been spent on it.
void ForbidWrites(AddressRange pages);
bool AllowWrites(AddressRange pages);

}  // namespace mdtool
