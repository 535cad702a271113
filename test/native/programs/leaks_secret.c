// Loses copies of the variable API_TOKEN, and keeps some. It then waits for the end of its input.
// With TITLE, it first writes that over its arguments and its name. With CRASH, it ends by SIGSEGV.
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#include "wipe_stack.h"

char* kept[20000];

static void copy_token(void) {
  for (size_t i = 0; i < sizeof kept / sizeof *kept; i++) kept[i] = strdup(getenv("API_TOKEN"));
  memset(kept, 0, 50 * sizeof *kept);
}

int main(int count, char** words) {
  copy_token();
  wipe_stack();
  const char* title = getenv("TITLE");
  if (title != NULL) {
    strncpy(words[0], title, strchr(words[count - 1], '\0') - words[0]);
    prctl(PR_SET_NAME, title);
  }
  // The main thread holds this one.
  char* volatile line = malloc(100);
  puts("ready");
  fflush(stdout);
  while (getchar() != EOF) continue;
  free(line);
  if (getenv("CRASH") != NULL) raise(SIGSEGV);
}
