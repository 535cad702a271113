// Blocks that are freed twice, freed by the wrong function, or never freed.
#include <memory>
#include <new>
#include <stdexcept>
#include <string>
#include <vector>

#include "bugs.h"

BUG(freed_again_on_error_path) {
  void* buffer = malloc(100);  // allocated
  bool has_failed = true;
  if (has_failed) free(buffer);  // freed
  free(buffer);                  // bug: freed-pointer
}

BUG(old_pointer_freed_after_realloc) {
  void* small = malloc(16);            // allocated
  void* large = realloc(small, 9000);  // freed
  free(small);                         // bug: freed-pointer
  free(large);
}

BUG(freed_buffer_grown) {
  void* buffer = malloc(16);  // allocated
  free(buffer);               // freed
  free(realloc(buffer, 64));  // bug: freed-pointer
}

struct Bytes {
  ~Bytes() { delete[] data; }  // bug: freed-pointer
  char* data = new char[40];
};

BUG(shallow_copy_destroyed) {
  Bytes original;
  Bytes copy = original;
}

BUG(two_owners_of_one_pointer) {
  int* count = new int(1);  // allocated
  std::shared_ptr<int> first(count), second(count);
  first.reset();   // freed
  second.reset();  // bug: freed-pointer
}

BUG(advanced_pointer_freed) {
  char* word = strdup("  indented");
  while (*word == ' ') word++;
  free(word);  // bug: unknown-pointer
}

BUG(stack_buffer_freed) {
  char small[64];
  size_t size = 10;
  char* buffer = size <= sizeof small ? small : static_cast<char*>(malloc(size));
  free(buffer);  // bug: unknown-pointer
}

BUG(default_string_freed) {
  const char* name = "untitled";
  free(const_cast<char*>(name));  // bug: unknown-pointer
}

BUG(array_deleted_as_object) {
  int* values = new int[10];  // allocated
  delete values;              // bug: mismatched-free
}

BUG(array_with_cookie_deleted_as_object) {
  auto* names = new std::string[3];  // allocated
  delete names;                      // bug: mismatched-free
}

BUG(array_held_by_plain_unique_ptr) {
  std::unique_ptr<char> buffer(new char[100]);  // allocated
  buffer.reset();                               // bug: mismatched-free
}

BUG(object_deleted_as_array) {
  int* value = new int(10);  // allocated
  delete[] value;            // bug: mismatched-free
}

BUG(new_then_free) {
  auto* ratio = new double(1);  // allocated
  free(ratio);                  // bug: mismatched-free
}

BUG(new_then_realloc) {
  char* text = new char[16];  // allocated
  free(realloc(text, 64));    // bug: mismatched-free
}

BUG(malloc_then_delete) {
  auto* count = static_cast<long*>(malloc(sizeof(long)));  // allocated
  delete count;                                            // bug: mismatched-free
}

BUG(strdup_then_array_delete) {
  char* name = strdup("name");  // allocated
  delete[] name;                // bug: mismatched-free
}

struct Event {
  int type = 0;
};

struct KeyEvent : Event {
  char keys[60] = {};
};

BUG(base_without_virtual_destructor) {
  Event* event = new KeyEvent;  // allocated
  delete event;                 // bug: mismatched-free
}

BUG(aligned_new_then_plain_delete) {
  auto* lanes = new (std::align_val_t{64}) float[16];  // allocated
  delete[] lanes;                                      // bug: mismatched-free
}

BUG(delete_with_wrong_alignment) {
  void* page = operator new (256, std::align_val_t{128});  // allocated
  operator delete (page, std::align_val_t{32});            // bug: mismatched-free
}

static bool IsValid(const char* text) {
  char* copy = strdup(text);  // bug: leak
  if (copy[0] == '#') return false;
  free(copy);
  return true;
}

BUG(leak_on_early_return) { printf("%d", IsValid("# comment")); }

BUG(leak_by_overwritten_pointer) {
  char* label = nullptr;
  for (int i = 0; i < 3; i++) asprintf(&label, "item %d", i);  // bug: leak
  free(label);
}

struct Peer {
  std::shared_ptr<Peer> other;
};

BUG(leak_by_shared_ptr_cycle) {
  std::shared_ptr<Peer> peers[2];
  for (auto& peer : peers) peer = std::make_shared<Peer>();  // bug: leak
  peers[0]->other = peers[1];
  peers[1]->other = peers[0];
}

BUG(leak_by_exception) {
  try {
    int* row = new int[20];  // bug: leak
    row[0] = std::stoi("none");
    delete[] row;
  } catch (const std::invalid_argument&) {
    puts("not a number");
  }
}

BUG(leak_by_cleared_container) {
  std::vector<Event*> events;
  for (int i = 0; i < 5; i++) events.push_back(new Event);  // bug: leak
  events.clear();
}
