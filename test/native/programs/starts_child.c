// usage: starts_child WAY PROGRAM     Starts PROGRAM, or does what WAY says in a forked child, and ends well.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

static void overflow(void) {
  volatile char* block = malloc(8);
  block[8] = 1;
  free((void*)block);
}

#define WAY(name) (strcmp(argv[1], name) == 0)

int main(int argc, char** argv) {
  char* words[] = {argv[argc - 1], NULL};
  char* empty[] = {NULL};
  if (WAY("spawn")) {
    posix_spawn(NULL, words[0], NULL, NULL, words, environ);
  } else if (WAY("system")) {
    if (clearenv() != 0 || system(words[0]) != 0) return 9;
  } else if (WAY("other-preload") || WAY("other-log")) {
    WAY("other-log") ? setenv("MDTOOL_LOG", "/dev/null", 1) : setenv("LD_PRELOAD", "libm.so.6", 1);
    if (system(words[0]) != 0) return 9;
  } else if (WAY("bare-fork")) {
    if (syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0) == 0) _exit(0);
  } else if (WAY("vfork")) {
    if (vfork() == 0) _exit(execv(words[0], words));
  } else if (WAY("dlmopen")) {
    dlmopen(LM_ID_NEWLM, "libm.so.6", RTLD_NOW);
  } else if (WAY("damage")) {
    *((volatile char*)malloc(8) + 8) = 1;
    execv(words[0], words);
  } else if (fork() == 0) {
    if (WAY("execl")) execl("/no/such/program", "x", NULL), execl(words[0], words[0], NULL);
    if (WAY("cleared")) execle(words[0], words[0], NULL, empty);
    if (WAY("fexecve")) fexecve(open(words[0], O_RDONLY), words, environ);
    if (WAY("damage-in-child")) *((volatile char*)malloc(8) + 8) = 1, execv(words[0], words);
    if (WAY("killed")) raise(SIGKILL);
    if (WAY("daemon")) {
      if (setuid(65534) != 0) return 9;
      for (int descriptor = 0; descriptor < 1024; descriptor++) close(descriptor);
      overflow();
    }
    if (WAY("unseen")) {
      syscall(SYS_setresuid, -1, 65534, -1);
      overflow();
      syscall(SYS_setresuid, -1, 0, -1);
    }
    exit(0);
  }
  wait(NULL);
}
