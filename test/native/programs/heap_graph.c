// Builds the heap that standard input describes, prints each block's address, and exits. Blocks are numbered from 0.
//   block SIZE SITE           allocates from one of four call sites
//   edge FROM SLOT TO OFFSET  stores a pointer to byte OFFSET of block TO, in word SLOT of block FROM
//   root TO OFFSET            stores one in the next of six globals
//   free BLOCK
//   wait                      prints `ready` instead of exiting, and ends with its input
#include <stdio.h>
#include <stdlib.h>

#include "wipe_stack.h"

enum { MAX_BLOCKS = 4096 };
static char* blocks[MAX_BLOCKS];
static char* volatile root0, * volatile root1, * volatile root2, * volatile root3, * volatile root4, * volatile root5;
static char* volatile* const roots[] = {&root0, &root1, &root2, &root3, &root4, &root5};

static char* allocate(size_t size, size_t site) {
  if (site == 0) return calloc(1, size);
  if (site == 1) return calloc(size, 1);
  if (site == 2) return memset(malloc(size), 0, size);
  return memset(realloc(calloc(1, 1), size), 0, size);
}

static void build(void) {
  size_t block_count = 0, root_count = 0, size, site, from, slot, to, offset;
  for (char line[100]; fgets(line, sizeof line, stdin) != NULL && strcmp(line, "wait\n") != 0;) {
    if (sscanf(line, "block %zu %zu", &size, &site) == 2) {
      printf("%p\n", blocks[block_count++] = allocate(size, site));
    } else if (sscanf(line, "edge %zu %zu %zu %zu", &from, &slot, &to, &offset) == 4) {
      ((char**)blocks[from])[slot] = blocks[to] + offset;
    } else if (sscanf(line, "root %zu %zu", &to, &offset) == 2) {
      *roots[root_count++] = blocks[to] + offset;
    } else if (sscanf(line, "free %zu", &to) == 1) {
      free(blocks[to]);
    } else {
      abort();
    }
  }
  memset(blocks, 0, sizeof blocks);
}

int main(void) {
  build();
  wipe_stack();
  if (feof(stdin)) return 0;
  puts("ready");
  fflush(stdout);
  while (getchar() != EOF) continue;
  return 0;
}
