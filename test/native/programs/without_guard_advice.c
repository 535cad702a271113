// Runs a program with MADV_GUARD_INSTALL refused, as before Linux 6.13. usage: without_guard_advice PROGRAM...
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { GUARD_INSTALL = 102 };

int main(int argc, char** argv) {
  struct sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
                                BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_madvise, 0, 3),
                                BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
                                BPF_JUMP(BPF_JMP | BPF_JEQ, GUARD_INSTALL, 0, 1),
                                BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EINVAL),
                                BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){6, rules}) != 0) return 2;
  return execvp(argv[1], argv + 1);
}
