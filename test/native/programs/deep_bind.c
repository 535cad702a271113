// A plug-in opened with RTLD_DEEPBIND, as PHP opens its extensions. Its only fault is a leak of 777 bytes.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "wipe_stack.h"

#ifdef PLUGIN
const char* whose(void) { return "the plug-in's"; }

static char* made_while_loading;
__attribute__((constructor)) static void load(void) { made_while_loading = malloc(8); }

char* work(void) {
  free(strdup("libc allocates, and the plug-in frees"));
  char* volatile lost = malloc(777);
  lost = NULL;
  printf("%s, %s\n", whose(), signal(SIGINT, SIG_DFL) == SIG_DFL ? "default" : "a handler");
  return made_while_loading;
}
#else
const char* whose(void) { return "the program's"; }

int main(void) {
  // Only the program's own run path leads to it.
  void* plugin = dlopen("deep_bind.so", RTLD_LAZY | RTLD_DEEPBIND);
  if (plugin == NULL) return puts(dlerror()), 1;
  free(((char* (*)(void))dlsym(plugin, "work"))());
  wipe_stack();
}
#endif
