// The part of the document that lists the leaks.
#include <map>

#include "scanner/document.h"
#include "scanner/type_names.h"

namespace mdtool {
namespace {

// How many blocks of a group show their contents. Among more, some would look like text by chance.
constexpr size_t kMostSamples = 8;

struct LeakGroup {
  const char* type;
  Amount own;
  Amount referenced;
  std::vector<const LeakRecord*> samples;  // The first is the listed block.
};

// The sweep has folded the leaks that share a stack. Those with none can be millions, and fold by size and type.
std::vector<LeakGroup> GroupsOf(const ScanResult& result, TypeNames& types) {
  std::vector<LeakGroup> groups;
  std::map<std::pair<size_t, std::string_view>, size_t> stackless;
  for (const LeakRecord& leak : result.leaks) {
    uintptr_t first_word = 0;
    if (leak.size >= sizeof first_word) memcpy(&first_word, leak.contents, sizeof first_word);
    const char* type = types.OfFirstWord(first_word);
    size_t index = groups.size();
    if (leak.frame_count == 0) index = stackless.try_emplace({leak.size, type ? type : ""}, index).first->second;
    if (index == groups.size()) groups.push_back({type, {}, {}, {}});
    LeakGroup& group = groups[index];
    group.own += {1, leak.size};
    group.own += leak.similar;
    group.referenced += leak.referenced;
    group.referenced += leak.similar_referenced;
    if (group.samples.size() < kMostSamples) group.samples.push_back(&leak);
  }
  return groups;
}

std::string HexContents(const LeakRecord& leak) {
  std::string hex;
  for (size_t at = 0; at < std::min(leak.size, sizeof leak.contents); ++at) {
    for (const int digit : {leak.contents[at] >> 4, leak.contents[at] & 15}) hex += "0123456789abcdef"[digit];
  }
  return hex;
}

}  // namespace

void WriteLeaks(const Snapshot& snapshot, const ScanResult& result, bool with_contents, Document& json) {
  TypeNames types(snapshot.target, snapshot.process.mappings);
  json.Begin("unreachable", result.totals.skipped_pages);
  json.Figures(result.totals.unreachable);
  json.Figures(result.totals.live, "heapBytes", "heapBlocks");
  json.LongList("leaks", GroupsOf(result, types), [&](const LeakGroup& group) {
    const LeakRecord& first = *group.samples[0];
    json.StackOf(first.address);
    json.Number("size", first.size);
    json.Address("address", first.address);
    json.Figures(group.own);
    json.Figures(group.referenced, "referencedBytes", "referencedBlocks");
    if (group.type != nullptr) json.Text("type", group.type);
    if (!with_contents || first.size == 0) return;
    json.List("samples", [&] {
      for (const LeakRecord* sample : group.samples) json.Text(nullptr, HexContents(*sample).c_str());
    });
  });
}

}  // namespace mdtool
