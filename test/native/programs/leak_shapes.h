// Leaks of known shapes, for C and C++. Each stands beside a reachable list of two blocks.
#pragma once

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct node {
  struct node* next;
  struct node* other;
};

static struct node* volatile reachable;

// The first blocks that were lost. Inverted, so that this list keeps none alive.
enum { MAX_NOTED = 256 };
static struct {
  uintptr_t inverted_address;
  size_t size;
} noted[MAX_NOTED];
static size_t noted_count;

static struct node* lost(size_t size, struct node* next, struct node* other) {
  struct node* node = (struct node*)calloc(1, size);
  node->next = next;
  node->other = other;
  if (noted_count < MAX_NOTED) {
    noted[noted_count].inverted_address = ~(uintptr_t)node;
    noted[noted_count++].size = size;
  }
  return node;
}

static void lose_nothing(void) {}

static void lose_single(void) { lost(100, NULL, NULL); }

static void lose_chain(int length) {
  struct node* rest = NULL;
  for (int i = 1; i < length; i++) rest = lost(32, rest, NULL);
  lost(48, rest, NULL);
}

static void lose_list(void) { lose_chain(10); }

static void lose_million(void) { lose_chain(1000000); }

static struct node* subtree(int depth) { return depth == 0 ? NULL : lost(32, subtree(depth - 1), subtree(depth - 1)); }

static void lose_tree(void) { lost(64, subtree(3), subtree(3)); }

static void lose_ring(int length, size_t size, struct node* tail) {
  struct node* last = lost(size, NULL, tail);
  struct node* first = last;
  for (int i = 1; i < length; i++) first = lost(size, first, NULL);
  last->next = first;
}

static void lose_self_cycle(void) { lose_ring(1, 56, NULL); }

static void lose_cycle(void) { lose_ring(3, 80, NULL); }

static void lose_million_cycle(void) { lose_ring(1000000, 32, NULL); }

static void lose_cycle_with_tail(void) { lose_ring(2, 96, lost(32, lost(32, NULL, NULL), NULL)); }

static void lose_head_of_cycle(void) {
  struct node* last = lost(32, NULL, NULL);
  last->next = lost(32, last, NULL);
  lost(112, last, NULL);
}

static void lose_diamond(void) {
  struct node* bottom = lost(32, NULL, NULL);
  lost(128, lost(32, bottom, NULL), lost(32, bottom, NULL));
}

static void lose_shared_child(void) {
  struct node* child = lost(32, NULL, NULL);
  lost(144, child, NULL);
  lost(160, child, NULL);
}

static void lose_pointer_to_reachable(void) { lost(176, reachable, NULL); }

// Four heads from one stack, each with a child of its own and one that all share.
static void lose_similar(void) {
  struct node* shared = lost(40, NULL, NULL);
  for (int i = 0; i < 4; i++) lost(200 + i, lost(32, NULL, NULL), shared);
}

static void lose_many(void) {
  for (int i = 1; i <= 120; i++) lost(1000 + i, NULL, NULL);
}

static void lose_text(void) {
  memcpy(lost(20, NULL, NULL), "twenty bytes, \x01\x7f\x80\xff<>", 20);
  strcpy((char*)lost(60, NULL, NULL), "Only the first 32 of these bytes are shown.");
}

static const struct {
  const char* name;
  void (*lose)(void);
} shapes[] = {
    {"nothing", lose_nothing},
    {"single", lose_single},
    {"list", lose_list},
    {"million", lose_million},
    {"tree", lose_tree},
    {"self-cycle", lose_self_cycle},
    {"cycle", lose_cycle},
    {"million-cycle", lose_million_cycle},
    {"cycle-with-tail", lose_cycle_with_tail},
    {"head-of-cycle", lose_head_of_cycle},
    {"diamond", lose_diamond},
    {"shared-child", lose_shared_child},
    {"pointer-to-reachable", lose_pointer_to_reachable},
    {"similar", lose_similar},
    {"many", lose_many},
    {"text", lose_text},
};

// `names` has commas between them.
static void lose_shapes(char* names) {
  reachable = (struct node*)calloc(1, 300);
  reachable->next = (struct node*)calloc(1, 300);
  for (char* name = strtok(names, ","); name != NULL; name = strtok(NULL, ",")) {
    size_t i = 0;
    while (strcmp(shapes[i].name, name) != 0) {
      if (++i < sizeof shapes / sizeof *shapes) continue;
      fprintf(stderr, "There is no shape called %s.\n", name);
      exit(2);
    }
    shapes[i].lose();
  }
}
