// Keeps the scanner's own mappings away from the addresses that the target uses.
#pragma once

namespace mdtool {

// Starts the scanner again with its code, libraries and heap elsewhere. Returns if every layout has been tried.
void RestartInAnotherLayout(char** arguments);

// No layout moves the first stack where addresses are not randomized. Call it on another stack; the arguments and the
// environment go too.
void UnmapFirstStack();

}  // namespace mdtool
