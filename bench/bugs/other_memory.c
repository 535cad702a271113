// Bugs that are no bad access of a heap block: uninitialised values, the stack, globals and bad arguments.
#include "bugs.h"

struct settings {
  int width;
  int is_verbose;
};

BUG(uninitialised_heap_field) {
  struct settings* settings = malloc(sizeof *settings);
  settings->width = 80;
  if (settings->is_verbose) puts("verbose");  // bug: unseen
  free(settings);
}

BUG(uninitialised_local) {
  int found;
  for (const char* letter = "abc"; *letter; letter++) {
    if (*letter == 'z') found = 1;
  }
  if (found) puts("found");  // bug: unseen
}

BUG(stack_array_overread) {
  int days[4] = {31, 28, 31, 30};
  volatile int last;
  for (int month = 1; month <= 4; month++) last = days[month];  // bug: unseen
}

BUG(stack_buffer_overflow) {
  int quality = 90;
  char extension[4];
  strcpy(extension, "jpeg");  // bug: unseen
  printf("%d", quality);
}

static int histogram[10];

BUG(global_array_overflow) {
  int percent = 100;
  histogram[percent / 10]++;  // bug: unseen
}

static void load_defaults(struct settings** result) {
  struct settings defaults = {80, 0};
  *result = &defaults;
}

BUG(local_used_after_return) {
  struct settings* settings;
  load_defaults(&settings);
  printf("%d", settings->width);  // bug: unseen
}

BUG(local_used_after_its_scope) {
  int* width;
  {
    int fallback = 80;
    width = &fallback;
  }
  printf("%d", *width);  // bug: unseen
}

BUG(overlapping_memcpy) {
  char* line = strdup("> quoted text in a reply");
  memcpy(line, line + 2, strlen(line) - 1);  // bug: unseen
  free(line);
}

BUG(null_result_read) {
  const char* colon = strchr("no separator", ':');
  printf("%c", colon[1]);  // bug: crash, fatal
}
