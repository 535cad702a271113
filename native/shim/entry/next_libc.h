// The functions beside the allocator's that the shim interposes, as the program would have had them.
#pragma once

#include <dlfcn.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/wait.h>

#include <csetjmp>
#include <csignal>
#include <cstddef>
#include <cstdio>

#include "shim/entry/shim.h"

#define MDTOOL_SPAWN_PARAMETERS \
  (pid_t*, const char*, const posix_spawn_file_actions_t*, const posix_spawnattr_t*, char* const*, char* const*)

// Each one's name, result and parameters.
#define MDTOOL_FOR_EACH_LIBC_FUNCTION(X)                                               \
  X(_exit, void, (int))                                                                \
  X(_Exit, void, (int))                                                                \
  X(__cxa_at_quick_exit, int, (void (*)(void*), void*))                                \
  X(__cxa_atexit, int, (void (*)(void*), void*, void*))                                \
  X(on_exit, int, (void (*)(int, void*), void*))                                       \
  X(__libc_calloc, void*, (size_t, size_t))                                            \
  X(__libc_free, void, (void*))                                                        \
  X(__libc_malloc, void*, (size_t))                                                    \
  X(__libc_memalign, void*, (size_t, size_t))                                          \
  X(__libc_realloc, void*, (void*, size_t))                                            \
  X(chroot, int, (const char*))                                                        \
  X(close, int, (int))                                                                 \
  X(close_range, int, (unsigned, unsigned, int))                                       \
  X(closefrom, void, (int))                                                            \
  X(daemon, int, (int, int))                                                           \
  X(dlmopen, void*, (Lmid_t, const char*, int))                                        \
  X(dlopen, void*, (const char*, int))                                                 \
  X(execve, int, (const char*, char* const*, char* const*))                            \
  X(execveat, int, (int, const char*, char* const*, char* const*, int))                \
  X(execvpe, int, (const char*, char* const*, char* const*))                           \
  X(fexecve, int, (int, char* const*, char* const*))                                   \
  X(mprotect, int, (void*, size_t, int))                                               \
  X(pkey_mprotect, int, (void*, size_t, int, int))                                     \
  X(popen, FILE*, (const char*, const char*))                                          \
  X(posix_spawn, int, MDTOOL_SPAWN_PARAMETERS)                                         \
  X(posix_spawnp, int, MDTOOL_SPAWN_PARAMETERS)                                        \
  X(prctl, int, (int, ...))                                                            \
  X(seteuid, int, (uid_t))                                                             \
  X(setfsuid, int, (uid_t))                                                            \
  X(setns, int, (int, int))                                                            \
  X(setresuid, int, (uid_t, uid_t, uid_t))                                             \
  X(setreuid, int, (uid_t, uid_t))                                                     \
  X(setuid, int, (uid_t))                                                              \
  X(syscall, long, (long, ...))                                                        \
  X(system, int, (const char*))                                                        \
  X(timer_create, int, (clockid_t, sigevent*, timer_t*))                               \
  X(unshare, int, (int))                                                               \
  X(wait, pid_t, (int*))                                                               \
  X(waitpid, pid_t, (pid_t, int*, int))                                                \
  X(wait3, pid_t, (int*, int, rusage*))                                                \
  X(wait4, pid_t, (pid_t, int*, int, rusage*))                                         \
  X(waitid, int, (idtype_t, id_t, siginfo_t*, int))                                    \
  X(read, ssize_t, (int, void*, size_t))                                               \
  X(readv, ssize_t, (int, const iovec*, int))                                          \
  X(pread, ssize_t, (int, void*, size_t, off_t))                                       \
  X(pread64, ssize_t, (int, void*, size_t, off64_t))                                   \
  X(recv, ssize_t, (int, void*, size_t, int))                                          \
  X(recvfrom, ssize_t, (int, void*, size_t, int, sockaddr*, socklen_t*))               \
  X(recvmsg, ssize_t, (int, msghdr*, int))                                             \
  X(fread, size_t, (void*, size_t, size_t, FILE*))                                     \
  X(write, ssize_t, (int, const void*, size_t))                                        \
  X(writev, ssize_t, (int, const iovec*, int))                                         \
  X(pwrite, ssize_t, (int, const void*, size_t, off_t))                                \
  X(pwrite64, ssize_t, (int, const void*, size_t, off64_t))                            \
  X(send, ssize_t, (int, const void*, size_t, int))                                    \
  X(sendto, ssize_t, (int, const void*, size_t, int, const sockaddr*, socklen_t))      \
  X(sendmsg, ssize_t, (int, const msghdr*, int))                                       \
  X(fwrite, size_t, (const void*, size_t, size_t, FILE*))                              \
  X(pthread_create, int, (pthread_t*, const pthread_attr_t*, void* (*)(void*), void*)) \
  X(pthread_sigmask, int, (int, const sigset_t*, sigset_t*))                           \
  X(thrd_create, int, (pthread_t*, void* (*)(void*), void*))                           \
  X(__sigsetjmp, int, (sigjmp_buf, int))                                               \
  X(setjmp, int, (jmp_buf))                                                            \
  X(longjmp, void, (jmp_buf, int))                                                     \
  X(_longjmp, void, (jmp_buf, int))                                                    \
  X(siglongjmp, void, (sigjmp_buf, int))                                               \
  X(__longjmp_chk, void, (jmp_buf, int))                                               \
  X(getcontext, int, (ucontext_t*))                                                    \
  X(setcontext, int, (const ucontext_t*))                                              \
  X(swapcontext, int, (ucontext_t*, const ucontext_t*))                                \
  X(sigblock, int, (int))                                                              \
  X(siggetmask, int, ())                                                               \
  X(sighold, int, (int))                                                               \
  X(sigrelse, int, (int))                                                              \
  X(sigsetmask, int, (int))                                                            \
  X(sigaltstack, int, (const stack_t*, stack_t*))                                      \
  X(sigprocmask, int, (int, const sigset_t*, sigset_t*))                               \
  X(sigaction, int, (int, const struct sigaction*, struct sigaction*))                 \
  X(siginterrupt, int, (int, int))                                                     \
  X(signal, sighandler_t, (int, sighandler_t))                                         \
  X(sigset, sighandler_t, (int, sighandler_t))                                         \
  X(sysv_signal, sighandler_t, (int, sighandler_t))

namespace mdtool {

struct LibcFunctions {
#define MDTOOL_DECLARE(name, Result, parameters) Result(*name) parameters;  // NOLINT(bugprone-macro-parentheses)
  MDTOOL_FOR_EACH_LIBC_FUNCTION(MDTOOL_DECLARE)
#undef MDTOOL_DECLARE
};

extern LibcFunctions next_libc __attribute__((visibility("hidden")));

void FindNextLibc();

// Any of them may be called before the first malloc.
inline const LibcFunctions& NextLibc() {
  CurrentMode();
  return next_libc;
}

}  // namespace mdtool
