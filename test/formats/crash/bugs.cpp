// Has the heap bug that its argument names. The tests find a line by the remark at its end.
#include <malloc.h>

#include <cassert>
#include <cstdlib>
#include <cstring>
#include <thread>

char* volatile block;
char global[10];
volatile int past = 40;
volatile char sink;

extern "C" {
void make_block(size_t size) { block = static_cast<char*>(malloc(size)); }  // allocation
void drop_block() { free(block); }                                          // free
void write_at(int index) { block[index] = 1; }                              // write
void read_at(int index) { sink = block[index]; }                            // read
void recurse() {
  volatile char frame[256];
  frame[0] = 1;
  if (past) recurse();
}
}

void leak_three_and_one() {
  for (int count = 0; count < 3; count++) make_block(100);
  *reinterpret_cast<char**>(block) = new char[7];  // indirect
  block = nullptr;
}

int main(int, char** argv) {
  const auto is = [&](const char* name) { return strcmp(argv[1], name) == 0; };
  char local[10];
  make_block(32);
  if (is("read-after-free")) drop_block(), read_at(8);
  if (is("thread")) std::thread(drop_block).join(), std::thread(write_at, 8).join();
  if (is("overflow")) write_at(past);
  if (is("underflow")) write_at(past - 44);
  if (is("double-free")) drop_block(), drop_block();
  if (is("realloc-freed")) drop_block(), block = static_cast<char*>(realloc(block, 64));
  if (is("size-of-freed")) drop_block(), sink = malloc_usable_size(block);
  if (is("inner-free")) memset(block, 0, 32), block += 16, drop_block();
  if (is("odd-free")) block += 1, drop_block();
  if (is("wrong-delete")) delete block;
  if (is("wrong-size")) drop_block(), operator delete(operator new(32), 48);
  if (is("header")) memset(block - 16, 0x41, 16), drop_block();
  if (is("long-write")) memset(block, 0xff, past + 8), make_block(100000);
  if (is("stack")) block = local, write_at(past - 30);
  if (is("global")) block = global, write_at(past - 30);
  if (is("null")) block = nullptr, write_at(past);
  if (is("recursion")) recurse();
  if (is("assert")) assert(past == 0);
  drop_block();
  if (is("leak")) std::thread(leak_three_and_one).join();
  return 0;
}
