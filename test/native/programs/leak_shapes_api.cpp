// Leaks the shapes in leak_shapes.h and asks about them at once, with no wiping of the stack.
// usage: leak_shapes_api SHAPE[,SHAPE...] fields|again|string|to-string|leak-to-string|log|no-leaks LIMIT [contents]
#include <memunreachable/memunreachable.h>

#include <string_view>

#include "leak_shapes.h"

static android::UnreachableMemoryInfo info, second_info;

static void PrintAsJson(const android::UnreachableMemoryInfo& result) {
  printf(R"({"blocks":%zu,"bytes":%zu,"liveBlocks":%zu,"liveBytes":%zu,"leaks":[)", result.num_leaks, result.leak_bytes,
         result.num_allocations, result.allocation_bytes);
  for (const android::Leak& leak : result.leaks) {
    size_t rank = 0;  // Among the lost blocks of its size, by address.
    for (size_t i = 0; i < noted_count; i++)
      rank += noted[i].size == leak.size && ~noted[i].inverted_address < leak.begin;
    printf(R"(%s{"size":%zu,"rank":%zu,"referenced":[%zu,%zu],"similar":[%zu,%zu],"similarReferenced":[%zu,%zu],)"
           R"("total":%zu,"frames":%zu,"contents":")",
           &leak == result.leaks.data() ? "" : ",", leak.size, rank, leak.referenced_count, leak.referenced_size,
           leak.similar_count, leak.similar_size, leak.similar_referenced_count, leak.similar_referenced_size,
           leak.total_size, leak.backtrace.num_frames);
    for (unsigned char byte : leak.contents) printf("%02x", byte);
    printf("\"}");
  }
  puts("]}");
}

int main(int argc, char** argv) {
  if (argc < 4) return 2;
  const std::string_view call = argv[2];
  const size_t limit = strtoul(argv[3], nullptr, 10);
  const bool contents = argc > 4;
  lose_shapes(argv[1]);
  if (call == "log") return !LogUnreachableMemory(contents, limit);
  if (call == "no-leaks") return !NoLeaks();
  if (call == "string") return fputs(android::GetUnreachableMemoryString(contents, limit).c_str(), stdout) < 0;

  if (!android::GetUnreachableMemory(info, limit)) return 1;
  if (call == "fields") PrintAsJson(info);
  if (call == "to-string") fputs(info.ToString(contents).c_str(), stdout);
  if (call == "leak-to-string") fputs(info.leaks.at(0).ToString(contents).c_str(), stdout);
  if (call == "again") {
    if (!android::GetUnreachableMemory(second_info, limit)) return 1;
    PrintAsJson(second_info);
  }
  return 0;
}
