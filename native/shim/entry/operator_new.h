#pragma once

// As they are mangled.
#if __SIZEOF_SIZE_T__ == 8
#define MDTOOL_SIZE_T "m"
#else
#define MDTOOL_SIZE_T "j"
#endif
#define MDTOOL_ALIGN_T "St11align_val_t"

namespace mdtool {

// The C++ library's new and delete call malloc and free, so the shim's only hand over to them. But Scudo, jemalloc and
// tcmalloc bring operators of their own, which would bypass the shim; while it is active, those are not used.
void FindNextOperators(bool shim_is_active);

}  // namespace mdtool
