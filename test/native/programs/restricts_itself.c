// usage: restricts_itself KIND [overflow|exec]
// Takes rights away from itself as servers do, then works on and loses 123
// bytes.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define ANSWER(action) BPF_STMT(BPF_RET, action)
#define ON(call, action) BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##call, 0, 1), ANSWER(action)
#define ALLOW(call) ON(call, SECCOMP_RET_ALLOW)
#define PROGRAM(filter) (&(struct sock_fprog){sizeof filter / sizeof *filter, filter})

// What this program and glibc's allocator need.
static struct sock_filter few_calls[] = {LOAD(nr),         ALLOW(write),      ALLOW(brk),
                                         ALLOW(mmap),      ALLOW(munmap),     ALLOW(close),
                                         ALLOW(getrandom), ALLOW(exit_group), ANSWER(SECCOMP_RET_KILL_PROCESS)};

static struct sock_filter no_clone[] = {LOAD(nr), ON(clone, SECCOMP_RET_TRAP), ANSWER(SECCOMP_RET_ALLOW)};

static struct sock_filter read_only[] = {
    LOAD(nr),
    ON(reboot, SECCOMP_RET_KILL_PROCESS),
    BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_openat, 0, 3),
    LOAD(args[2]),
    BPF_JUMP(BPF_JMP | BPF_JSET, O_WRONLY | O_RDWR, 0, 1),
    ANSWER(SECCOMP_RET_ERRNO | EACCES),
    ANSWER(SECCOMP_RET_ALLOW),
};

static void* volatile kept;

static void lose_a_block(void) {
  kept = malloc(123);
  kept = NULL;
}

static int limit_file_size(int is_for_good) {
  struct rlimit limit;
  getrlimit(RLIMIT_FSIZE, &limit);
  limit.rlim_cur = 10;
  if (is_for_good) limit.rlim_max = 10;
  return setrlimit(RLIMIT_FSIZE, &limit);
}

static long enter(const char* kind) {
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  if (strcmp(kind, "few-calls") == 0) return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, PROGRAM(few_calls));
  if (strcmp(kind, "no-clone") == 0) return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, PROGRAM(no_clone));
  if (strcmp(kind, "read-only") == 0) return syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, PROGRAM(read_only));
  if (strcmp(kind, "small-files") == 0) return limit_file_size(0);
  if (strcmp(kind, "small-files-for-good") == 0) return limit_file_size(1);
  return 0;
}

int main(int count, char** words) {
  const char* then = count > 2 ? words[2] : "";
  char* from_before = malloc(8);
  char* damaged = kept = malloc(8);
  if (strcmp(then, "overflow") == 0) damaged[8] = 0;
  if (enter(words[1]) != 0) return 2;
  if (strcmp(then, "exec") == 0) execl(words[0], words[0], "as-it-is", NULL);
  free(from_before);
  if (strcmp(then, "overflow") != 0) free(damaged);
  for (int round = 0; round < 20000; round++) free(malloc(round % 1000 == 0 ? 3 << 20 : round));
  lose_a_block();
  close(STDIN_FILENO);
  write(STDOUT_FILENO, "done\n", 5);
  return 0;
}
