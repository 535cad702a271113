// What `mdtool run` has to cope with, chosen by argv[1].
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static void* volatile sink;

static void lose_block(void) {
  sink = malloc(123);
  sink = NULL;
}

static void overflow(void) {
  char* volatile block = malloc(10);
  block[10] = 1;
  free(block);
}

// Exits with the number of SIGINTs that came before a SIGTERM. Each is acknowledged, so that two cannot merge.
static int count_interrupts(void) {
  sigset_t awaited;
  sigemptyset(&awaited);
  sigaddset(&awaited, SIGINT);
  sigaddset(&awaited, SIGTERM);
  sigprocmask(SIG_BLOCK, &awaited, NULL);
  int count = 0;
  for (int signal = SIGINT; signal == SIGINT; count += signal == SIGINT) {
    printf("%d\n", count);
    fflush(stdout);
    sigwait(&awaited, &signal);
  }
  return count;
}

int main(int argc, char** argv) {
  const char* name = argc > 1 ? argv[1] : "clean";
  if (strcmp(name, "leak") == 0 || strcmp(name, "both") == 0) lose_block();
  if (strcmp(name, "keep") == 0 || strcmp(name, "both") == 0) sink = malloc(500);
  if (strcmp(name, "title") == 0) memset(argv[0], 'x', strlen(argv[0]));
  if (strcmp(name, "quit") == 0) syscall(SYS_exit_group, 0);
  if (strcmp(name, "serve") == 0) {
    lose_block();
    puts("ready");
    fflush(stdout);
    pause();
  }
  if (strcmp(name, "interrupts") == 0) return count_interrupts();
  if (strcmp(name, "crash") == 0) {
    overflow();
    raise(SIGSEGV);
  }
  return 0;
}
