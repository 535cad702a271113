// Reads and writes outside a live block, in C.
#include <stdint.h>
#include <unistd.h>
#include <wchar.h>

#include "bugs.h"

BUG(strlen_of_unterminated_digest) {
  char* digest = malloc(32);  // allocated
  memcpy(digest, "d41d8cd98f00b204e9800998ecf8427e", 32);
  printf("%zu", strlen(digest));  // bug: heap-overflow
  free(digest);
}

BUG(strncpy_leaves_no_terminator) {
  char* code = malloc(5);  // allocated
  strncpy(code, "en_GB.UTF-8", 5);
  printf("language %s.", code);  // bug: heap-overflow
  free(code);
}

BUG(no_room_for_terminator) {
  const char* name = "hello world";
  char* copy = malloc(strlen(name));  // allocated
  strcpy(copy, name);                 // bug: rear-guard, later
  free(copy);                         // freed
}

BUG(sum_of_one_too_many_of_8) {
  int* scores = calloc(8, sizeof *scores);  // allocated
  int sum = 0;
  for (int i = 0; i <= 8; i++) sum += scores[i];  // bug: heap-overflow
  printf("%d", sum);
  free(scores);
}

BUG(sum_of_one_too_many_of_10) {
  int* scores = calloc(10, sizeof *scores);
  int sum = 0;
  for (int i = 0; i <= 10; i++) sum += scores[i];  // bug: unseen
  printf("%d", sum);
  free(scores);
}

BUG(no_room_for_null_argument) {
  char** arguments = malloc(2 * sizeof *arguments);  // allocated
  arguments[0] = "ls";
  arguments[1] = "-l";
  arguments[2] = NULL;  // bug: rear-guard
  free(arguments);
}

BUG(sizeof_pointer_for_struct) {
  struct box {
    double x, y, width, height;
  };
  struct box* box = malloc(sizeof box);  // allocated
  memset(box, 0, sizeof *box);           // bug: rear-guard
  free(box);
}

BUG(length_field_trusted) {
  unsigned char* packet = calloc(20, 1);  // allocated
  packet[0] = 200;
  char reply[256];
  memcpy(reply, packet + 1, packet[0]);  // bug: heap-overflow
  free(packet);
}

BUG(path_formatted_into_small_buffer) {
  char* path = malloc(24);                                              // allocated
  sprintf(path, "%s/%s", "/var/lib/application", "configuration.ini");  // bug: rear-guard
  free(path);
}

BUG(wide_characters_counted_as_bytes) {
  const wchar_t* title = L"Quarterly report";
  wchar_t* copy = malloc(wcslen(title) + 1);  // allocated
  wcscpy(copy, title);                        // bug: rear-guard
  free(copy);
}

BUG(size_wraps_around) {
  int count = 16400;
  uint16_t bytes = count * sizeof(int);
  int* samples = malloc(bytes);                 // allocated
  for (int i = 0; i < 40; i++) samples[i] = i;  // bug: rear-guard
  free(samples);
}

BUG(old_length_after_shrinking) {
  long* ids = calloc(12, sizeof *ids);
  ids = realloc(ids, 6 * sizeof *ids);  // allocated
  printf("%ld", ids[7]);                // bug: heap-overflow
  free(ids);
}

static int compare_prices(const void* left, const void* right) {
  return *(const double*)left < *(const double*)right ? -1 : 1;  // bug: heap-overflow
}

BUG(search_of_too_many_elements) {
  double* prices = calloc(6, sizeof *prices);  // allocated
  double wanted = 5;
  printf("%d", bsearch(&wanted, prices, 7, sizeof *prices, compare_prices) != NULL);
  free(prices);
}

BUG(row_far_past_the_table) {
  enum { kRowBytes = 1024 };
  char* tables[16];
  for (int i = 0; i < 16; i++) tables[i] = calloc(8, kRowBytes);
  int row = 15;
  printf("%d", tables[7][row * kRowBytes]);  // bug: unseen
  for (int i = 0; i < 16; i++) free(tables[i]);
}

BUG(read_call_given_too_much_room) {
  int ends[2];
  pipe(ends);
  write(ends[1], "a request that is longer than its buffer", 40);
  char* request = malloc(32);                 // allocated
  printf("%zd", read(ends[0], request, 64));  // bug: rear-guard
  free(request);
}

BUG(last_character_of_empty_line_read) {
  char* line = strdup("");
  printf("%d", line[strlen(line) - 1] == '\n');  // bug: unseen, heap-underflow with front_guard_pages
  free(line);
}

BUG(last_character_of_empty_line_cut) {
  char* line = strdup("");        // allocated
  line[strlen(line) - 1] = '\0';  // bug: front-guard, later
  free(line);                     // freed
}

BUG(not_found_used_as_index) {
  int* counts = calloc(26, sizeof *counts);  // allocated
  int letter = -1;
  counts[letter] = 1;  // bug: front-guard, later
  free(counts);        // freed
}

BUG(field_overflows_into_the_next) {
  struct account {
    char name[8];
    int is_admin;
  }* account = calloc(1, sizeof *account);
  strcpy(account->name, "anonymous");  // bug: unseen
  printf("%d", account->is_admin);
  free(account);
}
