// Runs a program under a filter on personality().
// usage: sandboxed docker|no-personality PROGRAM...
//   docker  allows only asking, and the plain personality, as Docker's default profile does
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(int argc, char** argv) {
  if (argc < 3) return 2;
  const unsigned refuse = SECCOMP_RET_ERRNO | EPERM;
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_personality, 1, 0),
      BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW),
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args)),
      BPF_JUMP(BPF_JMP | BPF_JEQ, 0, 2, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ, 0xffffffff, 1, 0),
      BPF_STMT(BPF_RET, refuse),
      BPF_STMT(BPF_RET, strcmp(argv[1], "docker") == 0 ? SECCOMP_RET_ALLOW : refuse),
  };
  const struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0) return 2;
  return execvp(argv[2], argv + 2);
}
