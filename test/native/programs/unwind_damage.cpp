// Damages a copy of its own unwind tables at random, and reads rules from it. Built with AddressSanitizer.
#include <cstdio>
#include <random>
#include <vector>

#include "unwind/eh_frame.h"
#include "unwind/loaded_image.h"

using namespace mdtool;

int main() {
  LoadedImage image;
  if (!FindLoadedImage(reinterpret_cast<uintptr_t>(&ReadFrameRule), image)) return 1;
  const uintptr_t header = image.EhFrameHeader();
  const AddressRange code = image.SegmentAround(reinterpret_cast<uintptr_t>(&ReadFrameRule));
  const size_t size = image.SegmentAround(header).end - header;
  std::mt19937 random(1);
  unsigned counts[FrameRule::kComplex + 1] = {};
  for (int round = 0; round < 2000; ++round) {
    const auto* original = reinterpret_cast<const char*>(header);
    std::vector<char> copy(original, original + (round % 4 == 0 ? 1 + random() % size : size));
    for (int i = 0; i < round % 300; ++i) copy[random() % copy.size()] = static_cast<char>(random());
    const auto begin = reinterpret_cast<uintptr_t>(copy.data());
    for (int i = 0; i < 50; ++i) {
      const uintptr_t pc = code.begin + random() % (code.end - code.begin) - header + begin;
      ++counts[ReadFrameRule({begin, begin + copy.size()}, begin, pc).kind()];
    }
  }
  printf("simple=%u complex=%u\n", counts[FrameRule::kFromSp] + counts[FrameRule::kFromFp],
         counts[FrameRule::kComplex]);
}
