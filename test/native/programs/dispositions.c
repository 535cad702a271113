// Sets and reads dispositions in every way that libc offers, and prints all that it sees.
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static volatile int heard, sender;
static void count(int number) { heard += number; }
static void note_sender(int number, siginfo_t* info, void* context) { sender = info->si_pid == getpid(); }

static const char* name_of(sighandler_t handler) {
  if (handler == SIG_DFL) return "default";
  if (handler == SIG_IGN) return "ignored";
  if (handler == SIG_ERR) return "error";
  if (handler == SIG_HOLD) return "held";
  return handler == count ? "count" : handler == (sighandler_t)note_sender ? "note_sender" : "a stranger";
}

static void show(const char* step, int number, sighandler_t before) {
  struct sigaction now;
  sigset_t blocked;
  sigaction(number, NULL, &now);
  sigprocmask(SIG_BLOCK, NULL, &blocked);
  printf("%s: was %s, is %s, flags %x, masks %d%d%d, blocked %d, heard %d %d\n", step, name_of(before),
         name_of(now.sa_handler), now.sa_flags, sigismember(&now.sa_mask, number), sigismember(&now.sa_mask, SIGUSR1),
         sigismember(&now.sa_mask, SIGKILL), sigismember(&blocked, number), heard, sender);
}

static int show_ignored(void) {
  FILE* status = fopen("/proc/self/status", "r");
  for (char line[256]; fgets(line, sizeof line, status) != NULL;) {
    if (strstr(line, "SigIgn") == line) fputs(line, stdout);
  }
  return fclose(status);
}

int main(int argc, char** argv) {
  if (argc > 2) return show_ignored();
  const int numbers[] = {SIGHUP, SIGINT, SIGTERM, SIGSEGV, SIGABRT, SIGRTMAX - 17};
  for (int index = 0; index < 6; ++index) {
    const int number = numbers[index];
    show("start", number, SIG_DFL);
    show("signal", number, signal(number, count));
    raise(number);
    siginterrupt(number, 1);
    show("siginterrupt", number, SIG_DFL);
    show("signal again", number, signal(number, count));
    show("refused", number, signal(number, SIG_ERR));
    show("sysv_signal", number, sysv_signal(number, count));
    raise(number);
    show("one shot", number, SIG_DFL);
    show("hold", number, sigset(number, SIG_HOLD));
    show("sigset", number, sigset(number, count));
    struct sigaction action = {.sa_sigaction = note_sender, .sa_flags = SA_SIGINFO | SA_ONSTACK}, old;
    sigfillset(&action.sa_mask);
    sigaction(number, &action, &old);
    kill(getpid(), number);
    show("sigaction", number, old.sa_handler);
    sigignore(number);
    raise(number);
    show("ignore", number, signal(number, index % 2 == 0 ? SIG_IGN : count));
  }
  fflush(stdout);
  if (argc > 1) execl(argv[0], argv[0], "after", "exec", NULL);
  return 0;
}
