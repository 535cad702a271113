// Pairs allocations with deallocations, rightly and wrongly. usage: pairings CASE [PLUG-IN]
#include <dlfcn.h>

#include <cstdlib>
#include <cstring>
#include <new>
#include <string>

#ifdef REPLACES_NEW
void* operator new(size_t size) { return malloc(size); }
#endif
#ifdef REPLACES_DELETE
void operator delete(void* block) noexcept { free(block); }
#endif

struct Base {
  int field;
};
struct Derived : Base {
  char more[100];
};
struct Counted {
  ~Counted() {}
  long field;
};
struct alignas(64) Wide {
  char bytes[64];
};

template <typename T>
T* Hidden(T* pointer) {
  T* volatile copy = pointer;
  return copy;
}

// As a plug-in, it trades blocks with the program.
extern "C" int* make() { return new int; }
extern "C" void drop(int* block) { delete block; }

static void Right() {
  delete new int;
  delete[] new int[3];
  delete[] new Counted[3];
  delete[] new char[0];
  delete new (std::nothrow) Derived;
  delete[] new (std::nothrow) Counted[2];
  delete new Wide;
  delete[] new Wide[3];
  operator delete (operator new(0), size_t{0});
  operator delete (operator new (12, std::align_val_t{8}), 12, std::align_val_t{8});
  operator delete (operator new (100, std::align_val_t{64}), 100, std::align_val_t{64});
  // The C++ library allocates, and this file frees.
  std::string(100, 'x').append(200, 'y');
  try {
    delete[] new char[*Hidden(new size_t{~size_t{0} / 4})];
  } catch (const std::bad_alloc&) {
    free(malloc(1));
  }
}

int main(int, char** arguments) {
  const std::string name = arguments[1];
  if (name == "right") Right();
  if (name == "array_with_delete") delete Hidden(new int[4]);
  if (name == "cookie_with_delete") delete Hidden(new Counted[4]);
  if (name == "single_with_array_delete") delete[] Hidden(new (std::nothrow) int);
  if (name == "malloc_with_delete") delete Hidden(static_cast<int*>(malloc(4)));
  if (name == "new_with_realloc") free(realloc(Hidden(new int), 64));
  if (name == "through_base") delete Hidden<Base>(new Derived);
  if (name == "without_alignment") operator delete(Hidden(new Wide));
  for (int i = 0; name == "new_with_free" && i < 100; i++) free(Hidden(new int));
  if (name == "trade") {
    void* plug_in = dlopen(arguments[2], RTLD_NOW);
    delete reinterpret_cast<decltype(make)*>(dlsym(plug_in, "make"))();
    reinterpret_cast<decltype(drop)*>(dlsym(plug_in, "drop"))(new int);
  }
}
