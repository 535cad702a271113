// Reads and writes of freed blocks, in C.
#include <dirent.h>
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include "bugs.h"

struct session {
  char user[24];
  int references;
  int is_open;
  struct session* next;
};

BUG(list_freed_while_walked) {
  struct session* head = NULL;
  for (int i = 0; i < 3; i++) {
    struct session* added = calloc(1, sizeof *added);  // allocated
    added->next = head;
    head = added;
  }
  while (head != NULL) {
    free(head);         // freed
    head = head->next;  // bug: use-after-free
  }
}

static void on_timeout(void* context) {
  struct session* session = context;
  printf("open: %d", session->is_open);  // bug: use-after-free
}

BUG(callback_after_owner_freed) {
  struct session* session = calloc(1, sizeof *session);  // allocated
  struct {
    void (*callback)(void*);
    void* context;
  } timer = {on_timeout, session};
  free(session);  // freed
  timer.callback(timer.context);
}

BUG(read_after_realloc) {
  int* values = calloc(4, sizeof *values);  // allocated
  int* largest = &values[2];
  values = realloc(values, 4000 * sizeof *values);  // freed
  printf("%d", *largest);                           // bug: use-after-free
  free(values);
}

BUG(write_after_realloc) {
  char* text = malloc(8);  // allocated
  char* end = stpcpy(text, "1234567");
  text = realloc(text, 8000);  // freed
  *end = '8';                  // bug: write-after-free
  free(text);
}

BUG(freed_name_printed) {
  char* name = strdup("settings.conf");  // allocated
  free(name);                            // freed
  printf("cannot open %s.", name);       // bug: use-after-free
}

BUG(freed_key_compared) {
  char* key = strdup("content-length");  // allocated
  const char* table[] = {"host", key};
  free(key);  // freed
  for (int i = 0; i < 2; i++) {
    if (strcmp(table[i], "cookie") == 0) puts("found");  // bug: use-after-free
  }
}

static void release(struct session* session) {
  if (--session->references == 0) {  // bug: write-after-free
    free(session);                   // freed
  }
}

BUG(reference_dropped_twice) {
  struct session* session = calloc(1, sizeof *session);  // allocated
  session->references = 1;
  release(session);
  release(session);
}

BUG(flag_cleared_after_free) {
  struct session* session = calloc(1, sizeof *session);  // allocated
  free(session);                                         // freed
  session->is_open = 0;                                  // bug: write-after-free
}

BUG(secret_wiped_after_free) {
  char* secret = malloc(256);  // allocated
  free(secret);                // freed
  memset(secret, 0, 256);      // bug: write-after-free
}

static sem_t has_shut_down;

static void* serve(void* context) {
  struct session* session = context;
  sem_wait(&has_shut_down);
  printf("open: %d", session->is_open);  // bug: use-after-free
  return NULL;
}

BUG(freed_before_thread_joined) {
  struct session* session = calloc(1, sizeof *session);  // allocated
  pthread_t worker;
  sem_init(&has_shut_down, 0, 0);
  pthread_create(&worker, NULL, serve, session);
  free(session);  // freed
  sem_post(&has_shut_down);
  pthread_join(worker, NULL);
}

BUG(stream_used_after_fclose) {
  FILE* file = fopen("/dev/null", "r");  // allocated
  fclose(file);                          // freed
  printf("%d", fileno(file));            // bug: use-after-free
}

BUG(entry_used_after_closedir) {
  DIR* folder = opendir("/");  // allocated
  struct dirent* entry = readdir(folder);
  closedir(folder);             // freed
  printf("%d", entry->d_type);  // bug: use-after-free
}

BUG(freed_image_summed) {
  enum { kPixels = 1024 * 1024 };
  unsigned char* image = calloc(kPixels, 1);  // allocated
  free(image);                                // freed
  long brightness = 0;
  for (int i = 0; i < kPixels; i += 64) brightness += image[i];  // bug: use-after-free
  printf("%ld", brightness);
}

BUG(read_after_much_other_work) {
  struct session* session = calloc(1, sizeof *session);  // allocated
  free(session);                                         // freed
  for (int i = 0; i < 100000; i++) free(malloc(sizeof *session));
  printf("%d", session->is_open);  // bug: use-after-free
}

BUG(read_in_millionth_request) {
  for (int request = 1; request <= 1000000; request++) {
    struct session* session = calloc(1, sizeof *session);
    free(session);
    if (request == 1000000) printf("%d", session->is_open);  // bug: unseen
  }
}

BUG(freed_buffer_sent) {
  int ends[2];
  pipe(ends);
  char* reply = strdup("200 OK");           // allocated
  free(reply);                              // freed
  printf("%zd", write(ends[1], reply, 6));  // bug: use-after-free
}

static struct session* idle_sessions;

static void return_to_pool(struct session* session) {
  session->next = idle_sessions;
  idle_sessions = session;
}

BUG(read_after_return_to_pool) {
  struct session* session = calloc(1, sizeof *session);
  return_to_pool(session);
  printf("%d", session->is_open);  // bug: unseen
}
