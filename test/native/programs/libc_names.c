// Gives its own meaning to names that libc has too, as Graphviz does with `clone`.
void abort(void);
void* malloc(__SIZE_TYPE__ size);

#define OWN(name) \
  void name(void) { abort(); }
OWN(clone);
OWN(poll);
OWN(access);
OWN(getenv);
OWN(read);
OWN(flock);
OWN(syscall);
OWN(prctl);

void* kept;
int main(void) { kept = malloc(1); }
