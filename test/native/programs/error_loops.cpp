// Makes the error that argv[1] names, argv[2] times. With a third word, it then ends in that way.
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdlib>
#include <string_view>
#include <thread>

namespace {

void Overflow(size_t size) {
  auto* block = static_cast<char*>(malloc(size));
  block[size] = 0;
  free(block);
}

// Each round frees by another path through the recursion.
void Descend(unsigned path, int depth) {
  if (depth == 0) return Overflow(10);
  path % 2 == 0 ? Descend(path / 2, depth - 1) : (void)Descend(path / 2 + 0, depth - 1);
}

// Each round has other calls in its stack.
template <int kLevel>
void Branch(unsigned path) {
  if constexpr (kLevel == 0) {
    free(reinterpret_cast<void*>(16));
  } else if (path % 2 == 0) {
    Branch<kLevel - 1>(path / 2);
  } else {
    Branch<kLevel - 1>(path / 2);
  }
}

void Repeat(std::string_view error, int rounds) {
  for (int round = 0; round < rounds; ++round) {
    if (error == "overflow") Overflow(10);
    if (error == "overflow-to-page") Overflow(16);
    if (error == "sizes") Overflow(1 + 2 * (round % 1000));
    if (error == "recursion") Descend(round, 17);
    if (error == "different") Branch<14>(round);
    if (error == "mismatch") free(new int);
    if (error == "double-free" || error == "write-after-free") {
      auto* block = static_cast<char*>(malloc(24));
      free(block);
      error == "double-free" ? free(block) : (void)(block[3] = 0);
    }
    if (error == "one-address") {
      free(&rounds);
      if (round % 2 == 0) free(&rounds);
    }
  }
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view ending = argc > 3 ? argv[3] : "";
  const auto repeat = [=] { Repeat(argv[1], atoi(argv[2])); };
  if (ending == "threads") {
    std::thread threads[] = {std::thread(repeat), std::thread(repeat)};
    for (std::thread& thread : threads) thread.join();
    return 0;
  }
  for (int turn = 0; turn < (ending == "fork" ? 2 : 1); ++turn) {
    if (turn == 1 && fork() != 0) return wait(nullptr) < 0;
    repeat();
  }
  if (ending == "kill") raise(SIGKILL);
  if (ending == "abort") abort();
  if (ending == "exec") execl(argv[0], argv[0], "none", "0", nullptr);
  return 0;
}
