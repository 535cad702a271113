// A server that grows and has no leak: it never forgets a session. It ends after two minutes.
#include <unistd.h>

#include <map>
#include <memory>
#include <string>

struct Session {
  virtual ~Session() = default;
  std::string history;
};

std::map<int, std::unique_ptr<Session>> sessions;

void log_in(int id) {
  auto session = std::make_unique<Session>();
  session->history = "guest " + std::to_string(id) + " has joined";
  session->history.resize(2000, '.');
  sessions[id] = std::move(session);  // Bug: nothing erases it.
}

int main() {
  int id = 0;
  while (id < 10000) log_in(id++);
  for (int tick = 0; tick < 12000; tick++) {
    log_in(id++);
    usleep(10000);
  }
}
