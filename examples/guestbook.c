// A guest book with three everyday bugs. It runs to its end and prints what it should.
// build: cc -g guestbook.c -o guestbook      then: mdtool run -- ./guestbook
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct guest {
  struct guest* next;
  char* name;
  char* greeting;
  int visits;
};

static struct guest* guests;

static char* copy_name(const char* name) {
  char* copy = malloc(strlen(name));  // Bug: no room for the final zero.
  return strcpy(copy, name);
}

static char* make_greeting(const char* name) {
  char* greeting = malloc(64);
  snprintf(greeting, 64, "Welcome, %s!", name);
  return greeting;
}

static struct guest* check_in(const char* name) {
  struct guest* guest = malloc(sizeof *guest);
  *guest = (struct guest){guests, copy_name(name), make_greeting(name), 1};
  puts(guest->greeting);
  return guests = guest;
}

static void check_out_latest(void) {
  struct guest* guest = guests;
  guests = guest->next;
  free(guest->name);
  free(guest);  // Bug: the greeting is never freed.
}

int main(void) {
  struct guest* regular = check_in("north");
  check_in("south");
  while (guests) check_out_latest();
  regular->visits = 2;  // Bug: this guest has checked out.
  return 0;
}
