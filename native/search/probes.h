// The buckets of the R×s cells that a user's types fall in.
#pragma once

#include "index/index.h"
#include "query/quantized_user.h"
#include "query/query.h"

namespace offerset {

struct Bucket {
  const Cell* cell;
  Probe probe;
};

// Also starts to load each bucket's bounds.
void find_buckets(const Index& index, const Sketch& user, const Effort& effort, Scratch& scratch,
                  std::vector<Bucket>& out);

}  // namespace offerset
