#include "shim/heap/streams.h"

#include <stdio_ext.h>

#include <cstdio>

// glibc exports these, but no header declares them.
extern "C" {
void _IO_list_lock();
void _IO_list_unlock();
void _IO_list_resetlock();
extern FILE* _IO_list_all;
}

namespace mdtool {

// fflush would wait for a thread that reads a stream, which `exit` does not.
void FlushStreams() {
  _IO_list_lock();
  for (FILE* stream = _IO_list_all; stream != nullptr; stream = stream->_chain) {
    if (stream->_lock == nullptr || __fpending(stream) == 0 || ftrylockfile(stream) != 0) continue;
    __overflow(stream, EOF);
    funlockfile(stream);
  }
  _IO_list_unlock();
}

void UnlockStreams() {
  struct StreamLock {
    int lock;
    int count;
    void* owner;
  };
  _IO_list_resetlock();
  for (FILE* stream = _IO_list_all; stream != nullptr; stream = stream->_chain) {
    if (stream->_lock != nullptr) *static_cast<StreamLock*>(stream->_lock) = {};
  }
}

void PurgeStreams() {
  for (FILE* stream = _IO_list_all; stream != nullptr; stream = stream->_chain) __fpurge(stream);
}

}  // namespace mdtool
