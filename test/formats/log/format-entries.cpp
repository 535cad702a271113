// Prints log entries with logcat's own formatter, once for each argument, such as "threadtime uid color".
// An entry on standard input is "pid tid milliseconds tag message" and a NUL. Each copy of the log ends in a NUL.
#include <log/logprint.h>

#include <cstdlib>
#include <iostream>
#include <sstream>
#include <string>
#include <vector>

namespace {

struct Entry {
  int pid = 0;
  int tid = 0;
  long milliseconds = 0;
  std::string tag;
  std::string message;
};

std::vector<Entry> ReadEntries() {
  std::vector<Entry> entries;
  for (Entry entry; std::cin >> entry.pid >> entry.tid >> entry.milliseconds >> entry.tag;) {
    std::getline(std::cin.ignore(), entry.message, '\0');
    entries.push_back(entry);
  }
  return entries;
}

void Print(AndroidLogFormat* format, const Entry& entry) {
  AndroidLogEntry line{};
  line.tv_sec = 1715679667 + entry.milliseconds / 1000;
  line.tv_nsec = entry.milliseconds % 1000 * 1000000;
  line.priority = ANDROID_LOG_ERROR;
  // Root is printed by name, and an app by number.
  line.uid = entry.pid % 2 == 0 ? 0 : 10153;
  line.pid = entry.pid;
  line.tid = entry.tid;
  line.tag = entry.tag.c_str();
  line.tagLen = entry.tag.size();
  line.message = entry.message.c_str();
  line.messageLen = entry.message.size();
  size_t length = 0;
  char* text = android_log_formatLogLine(format, nullptr, 0, &line, &length);
  std::cout.write(text, static_cast<std::streamsize>(length));
  std::free(text);
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<Entry> entries = ReadEntries();
  for (int index = 1; index < argc; ++index) {
    AndroidLogFormat* format = android_log_format_new();
    std::istringstream words(argv[index]);
    for (std::string word; words >> word;) {
      const AndroidLogPrintFormat setting = android_log_formatFromString(word.c_str());
      if (setting == FORMAT_OFF) return EXIT_FAILURE;
      android_log_setPrintFormat(format, setting);
    }
    for (const Entry& entry : entries) Print(format, entry);
    std::cout.put('\0');
    android_log_format_free(format);
  }
}
