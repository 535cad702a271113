// What Android's lines cannot say, as one line of JSON in the same log. src/model/fact.ts has the fields of each type.
#pragma once

#include "base/json_writer.h"
#include "base/log.h"

namespace mdtool {

// From now on each fact has the id of its process and a number, so that the reader can tell when one is missing.
void StartNumberingFacts();

// Unlike a pid, it is never used again, and is unique across pid namespaces. It changes at a fork and at an exec.
uint64_t ProcessLogId();

// It goes to the log as it is destroyed, in one write with the lines of `log` if that is given.
class Fact : public JsonWriter {
 public:
  explicit Fact(const char* type, LogWriter* log = nullptr);
  ~Fact();
  Fact(const Fact&) = delete;
  Fact& operator=(const Fact&) = delete;

 private:
  LogWriter* const log_;
};

// Something was not checked. `kind` is one of src/model/loss.ts.
void LogLoss(const char* kind, const char* detail);

}  // namespace mdtool
