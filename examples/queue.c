// A queue of jobs with a bug that crashes it under `mdtool run`.
#include <stdio.h>
#include <stdlib.h>

struct job {
  const char* name;
  struct job* next;
};

static struct job* first;

static void push(const char* name) {
  struct job* job = malloc(sizeof *job);
  if (job == NULL) abort();
  job->name = name;
  job->next = first;
  first = job;
}

static struct job* pop(void) {
  struct job* job = first;
  first = job->next;
  // Bug: the caller still needs the job.
  free(job);
  return job;
}

int main(void) {
  push("resize");
  const struct job* job = pop();
  printf("The job starts with %c.\n", job->name[0]);
  return 0;
}
