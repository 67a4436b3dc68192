// Finds the buckets of the R×s cells that a user's types fall in.
//
// Each type is hashed by each table that the search reads, which names one bucket there.
// Multi-probe adds the buckets that the type only just missed.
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
void find_buckets(const Index& index, const QuantizedUser& user, const SearchParameters& parameters,
                  Scratch& scratch, std::vector<Bucket>& out);

}  // namespace offerset
