// Finds and reads the buckets of the R×s cells that a user's types fall in.
//
// Each type is hashed by each table that the search reads, which names one bucket there.
// Multi-probe adds the buckets that the type only just missed. A bucket's bounds and its rows each
// cost a cache miss, so both are asked for well before they are needed.
#pragma once

#include "index/index.h"
#include "query/query.h"

namespace offerset {

class Buckets {
 public:
  // `points` is [count][index.dim]. Every reading's reach is lengthened by `further`.
  void find(const Index& index, std::span<const float> points, std::span<const Reading> readings,
            float further = 0);
  size_t size() const { return buckets_.size(); }

  // Starts to load the rows of the first buckets.
  void prefetch() const;

  // The next few thousand rows of readings[reading], with at most `limit` from a bucket. None once
  // it has given all. Readings must be taken in order. Rows can repeat, and may be newer than the
  // index, since a writer may be adding some.
  std::span<const uint32_t> next(size_t reading, size_t limit);

 private:
  void drop_repeats(size_t first);
  template <class Visit>
  void each_of_the_first(Visit visit) const;
  void prefetch(const Cell& cell, Probe probe) const;
  void gather_added(const Cell& cell, std::span<const NearBucket> buckets, size_t limit);

  const Index* index_;
  std::span<const Reading> readings_;
  std::vector<NearBucket> buckets_;
  std::vector<size_t> ends_;  // of each reading's buckets
  size_t at_;
  std::vector<uint32_t> rows_, keys_;
  std::vector<uint64_t> met_;
  Scratch scratch_;
};

}  // namespace offerset
