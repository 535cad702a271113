/* The live heap of this process, for a program that runs with the shim. */
#ifndef MDTOOL_MALLOC_DEBUG_H_
#define MDTOOL_MALLOC_DEBUG_H_

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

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
 * *total_memory is the sum of all live blocks. With no live block, or without `backtrace`, *info is null and the
 * sizes are 0. No argument may be null. The buffer is no part of the heap. */
__attribute__((visibility("default"))) void get_malloc_leak_info(uint8_t** info, size_t* overall_size,
                                                                 size_t* info_size, size_t* total_memory,
                                                                 size_t* backtrace_size);

/* Releases that buffer. `info` may be null. */
__attribute__((visibility("default"))) void free_malloc_leak_info(uint8_t* info);

/* Between these two, other threads wait at their next allocator call. */
__attribute__((visibility("default"))) void malloc_disable(void);
__attribute__((visibility("default"))) void malloc_enable(void);

/* Between those two, gives each live block that begins in the range, with its requested size. A shim that is off hands
 * all four functions over to the next allocator; if that has none, as glibc, the result is not 0. The callback must not
 * allocate. */
__attribute__((visibility("default"))) int malloc_iterate(uintptr_t base, size_t size,
                                                          void (*callback)(uintptr_t base, size_t size, void* argument),
                                                          void* argument);

/* Copies the stack that allocated a live block, innermost first. Gives the number of frames, or 0. */
__attribute__((visibility("default"))) ssize_t malloc_backtrace(void* pointer, uintptr_t* frames, size_t frame_count);

#ifdef __cplusplus
}
#endif

#endif /* MDTOOL_MALLOC_DEBUG_H_ */
