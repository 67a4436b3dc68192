// Keeps account of where a pass's candidates came from, for a request that asks.
//
// A row is scored once, so it counts for the first source that offers it.
#pragma once

#include "query/query.h"

namespace offerset {

class Sources {
 public:
  void clear() { runs_.clear(); }

  // The candidates since the last call, up to `scored` in all, came from this source.
  void credit(uint32_t source, size_t scored) { runs_.push_back({source, scored}); }

  // `handed` lists the candidates in order. It lacks those of a final scan in row order.
  void explain(std::span<const uint32_t> handed, Answer& answer) const;

 private:
  struct Run {
    uint32_t source;
    size_t end;
  };
  std::vector<Run> runs_;
};

}  // namespace offerset
