// A unit test that ends with NoLeaks(). It passes; with the argument `buggy` it fails, and logs the leak.
// build: g++ -g playlist_test.cpp $(mdtool shim --cflags --libs) -o playlist_test
// For the leak's stack: LIBC_DEBUG_MALLOC_OPTIONS=backtrace ./playlist_test buggy
#include <memunreachable/memunreachable.h>

#include <cstdio>
#include <cstring>
#include <initializer_list>

class Playlist {
 public:
  explicit Playlist(bool is_buggy) : is_buggy_(is_buggy) {}
  Playlist(const Playlist&) = delete;
  Playlist& operator=(const Playlist&) = delete;
  ~Playlist() {
    while (first_ != nullptr) Skip();
  }

  void PlayNext(int seconds) { first_ = new Song{first_, seconds}; }

  void Skip() {
    Song* skipped = first_;
    first_ = skipped->next;
    if (!is_buggy_) delete skipped;
  }

  int Seconds() const {
    int total = 0;
    for (const Song* song = first_; song != nullptr; song = song->next) total += song->seconds;
    return total;
  }

 private:
  struct Song {
    Song* next;
    int seconds;
  };

  const bool is_buggy_;
  Song* first_ = nullptr;
};

// Not inlined: a pointer left in main's own frame would keep a lost block reachable.
[[gnu::noinline]] static bool SkippingShortensThePlaylist(bool is_buggy) {
  Playlist playlist(is_buggy);
  for (int seconds : {200, 180, 240}) playlist.PlayNext(seconds);
  playlist.Skip();
  return playlist.Seconds() == 380;
}

static bool Expect(bool holds, const char* claim) {
  std::printf("%s: %s\n", holds ? "ok" : "FAILED", claim);
  return holds;
}

int main(int argc, char** argv) {
  const bool is_buggy = argc > 1 && std::strcmp(argv[1], "buggy") == 0;
  if (!Expect(SkippingShortensThePlaylist(is_buggy), "skipping shortens the playlist")) return 1;
  return Expect(NoLeaks(), "nothing leaked") ? 0 : 1;
}
