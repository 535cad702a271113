/* The live heap of this process, for a program that runs with the shim's `backtrace` or `backtrace_enable_on_signal`.
 */
#ifndef MDTOOL_MALLOC_DEBUG_H_
#define MDTOOL_MALLOC_DEBUG_H_

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Sets *info to a buffer of *overall_size bytes, with an entry of *info_size bytes for each size and stack, largest
 * size first:
 *
 *     size_t size;                     of one block
 *     size_t count;                    of blocks
 *     uintptr_t pcs[*backtrace_size];  innermost first, then zeros
 *
 * *total_memory is the sum of all live blocks. With no live block, or with neither option on, *info is null and the
 * sizes are 0. No argument may be null. The buffer is no part of the heap. */
__attribute__((visibility("default"))) void get_malloc_leak_info(uint8_t** info, size_t* overall_size,
                                                                 size_t* info_size, size_t* total_memory,
                                                                 size_t* backtrace_size);

/* Releases that buffer. `info` may be null. */
__attribute__((visibility("default"))) void free_malloc_leak_info(uint8_t* info);

#ifdef __cplusplus
}
#endif

#endif /* MDTOOL_MALLOC_DEBUG_H_ */
