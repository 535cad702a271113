// Prints all that a process inherits, one fact a line, into the file "inherited" of its working folder.
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <termios.h>
#include <unistd.h>

static FILE* out;

static void print_bytes(const char* name, const char* text) {
  fprintf(out, "%s ", name);
  for (const unsigned char* byte = (const unsigned char*)text; *byte != 0; ++byte) {
    fprintf(out, *byte < ' ' || *byte > '~' ? "\\x%02x" : "%c", *byte);
  }
  fputc('\n', out);
}

static void print_descriptor(int descriptor) {
  struct stat status;
  fstat(descriptor, &status);
  // Each run has pipes and a terminal of its own.
  const int is_named = !S_ISFIFO(status.st_mode) && !S_ISSOCK(status.st_mode) && !isatty(descriptor);
  // Node opens a terminal anew, which adds the kernel's O_LARGEFILE.
  const int flags = fcntl(descriptor, F_GETFL) | (isatty(descriptor) ? 0100000 : 0);
  fprintf(out, "descriptor %d type %o inode %llu offset %lld cloexec %d flags %o%s\n", descriptor,
          status.st_mode & S_IFMT, is_named ? (unsigned long long)status.st_ino : 0,
          (long long)lseek(descriptor, 0, SEEK_CUR), fcntl(descriptor, F_GETFD), flags,
          flags & O_NONBLOCK ? " nonblocking" : "");
  struct termios modes;
  if (tcgetattr(descriptor, &modes) != 0) return;
  fprintf(out, "terminal %d modes %x %x %x foreground %d\n", descriptor, modes.c_iflag, modes.c_oflag, modes.c_lflag,
          tcgetpgrp(descriptor) == getpgrp());
}

static void print_descriptors(void) {
  DIR* folder = opendir("/proc/self/fd");
  for (struct dirent* entry; (entry = readdir(folder)) != NULL;) {
    if (entry->d_name[0] != '.' && atoi(entry->d_name) != dirfd(folder)) print_descriptor(atoi(entry->d_name));
  }
  closedir(folder);
}

static void print_signals(void) {
  sigset_t blocked;
  sigprocmask(SIG_BLOCK, NULL, &blocked);
  for (int signal = 1; signal < NSIG; ++signal) {
    struct sigaction action;
    if (sigaction(signal, NULL, &action) == 0 && action.sa_handler == SIG_IGN) fprintf(out, "ignored %d\n", signal);
    if (sigismember(&blocked, signal) == 1) fprintf(out, "blocked %d\n", signal);
  }
}

int main(int count, char** words) {
  // In memory first, so that the file is not among the descriptors.
  char* text;
  size_t bytes;
  out = open_memstream(&text, &bytes);
  for (int index = 0; index < count; ++index) print_bytes("argument", words[index]);
  for (char** entry = environ; *entry != NULL; ++entry) print_bytes("variable", *entry);
  print_descriptors();
  print_signals();
  for (int resource = 0; resource < RLIM_NLIMITS; ++resource) {
    struct rlimit limit;
    getrlimit(resource, &limit);
    fprintf(out, "limit %d %lld %lld\n", resource, (long long)limit.rlim_cur, (long long)limit.rlim_max);
  }
  char folder[4096];
  print_bytes("folder", getcwd(folder, sizeof folder));
  const mode_t mask = umask(0);
  umask(mask);
  cpu_set_t processors;
  sched_getaffinity(0, sizeof processors, &processors);
  fprintf(out, "umask %o\nnice %d\npersonality %x\n", mask, getpriority(PRIO_PROCESS, 0), personality(0xffffffff));
  fprintf(out, "scheduler %d\nprocessors %d\n", sched_getscheduler(0), CPU_COUNT(&processors));
  fprintf(out, "io-priority %ld\n", syscall(SYS_ioprio_get, 1, 0));
  fprintf(out, "group %d\nsession %d\nuser %d %d\n", getpgrp(), getsid(0), getuid(), getgid());
  int is_subreaper = 0;
  prctl(PR_GET_CHILD_SUBREAPER, &is_subreaper);
  fprintf(out, "subreaper %d\nno-new-privileges %d\n", is_subreaper, prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0));
  fprintf(out, "timer-slack %d\nno-huge-pages %d\n", prctl(PR_GET_TIMERSLACK), prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0));
  fclose(out);

  FILE* file = fopen("inherited", "w");
  fwrite(text, 1, bytes, file);
  free(text);
  return fclose(file);
}
