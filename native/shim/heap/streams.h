// The program's stdio streams, as it ends.
#pragma once

namespace mdtool {

// Writes out what they hold, as `exit` will. It passes over one that another thread is using.
void FlushStreams();

// Where the other threads are gone, as fork would.
void UnlockStreams();

// Drops what they hold, since flushing can call the program's own functions.
void PurgeStreams();

}  // namespace mdtool
