#pragma once

#include "unreachable/mark/block_index.h"
#include "unreachable/mark/mappings.h"
#include "unreachable/mark/written_pages.h"

namespace mdtool {

constexpr char kScudoName[] = "Scudo";

// Adds what is Scudo's and so holds no roots: its regions, its large blocks, cached ones too, its library's data
// and its records of sampled blocks. It adds nothing unless `is_scudo`, or that library is loaded, as it can be below
// the shim.
void AddScudoMemory(bool is_scudo, const Mappings& mappings, const BlockIndex& blocks, WrittenPages& pages,
                    PrivateVector<AddressRange>& ranges);

}  // namespace mdtool
