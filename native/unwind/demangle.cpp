#include "unwind/demangle.h"

#include <ucontext.h>

#include <cstdlib>

#include "base/exported_functions.h"
#include "base/scoped_errno.h"
#include "unwind/printable.h"

namespace mdtool {
namespace {

char* (*demangle)(const char* name, char* buffer, size_t* length, int* status);

// The demangler takes tens of bytes of stack for each character, more than a small thread has, so it gets its own.
struct Job {
  char stack[1 << 20];
  ucontext_t caller, worker;
  const char* symbol;
  char* result;
};

// makecontext is meant for ints, but glibc passes whole words.
void Work(Job* job) {
  int status = 0;
  job->result = demangle(job->symbol, nullptr, nullptr, &status);
}

// From malloc, or null.
char* Demangled(const char* symbol) {
  // Without the test, a C function named `f` would become `float`.
  if (demangle == nullptr || strncmp(symbol, "_Z", 2) != 0) return nullptr;
  auto* const job = static_cast<Job*>(MapPrivate(sizeof(Job)));
  if (job == nullptr) return nullptr;
  job->symbol = symbol;
  if (getcontext(&job->worker) == 0) {
    job->worker.uc_stack = {job->stack, 0, sizeof job->stack};
    job->worker.uc_link = &job->caller;
    makecontext(&job->worker, reinterpret_cast<void (*)()>(Work), 1, job);
    swapcontext(&job->caller, &job->worker);
  }
  char* result = job->result;
  UnmapPrivate(job);
  return result;
}

}  // namespace

void InitDemangler() { FirstDefinition("__cxa_demangle").AssignTo(demangle); }

const char* DisplayName(const char* symbol) {
  ScopedErrnoRestore keep_errno;
  char* demangled = Demangled(symbol);
  const char* name = PrintableCopy(demangled != nullptr ? demangled : symbol);
  free(demangled);
  return name;
}

}  // namespace mdtool
