// A cell: hash tables over one random subsample of the catalog.
//
// An index has R levels, whose subsamples shrink from each level to the next, and s cells in each.
// A smaller subsample has coarser buckets, so it returns items from further away, but fewer of
// them. Together the levels sample items with a chance that falls with distance.
#pragma once

#include "index/falconn_hash.h"

namespace offerset {

// Table t holds the subsample as rows[t][:], sorted by bucket. Its bucket b is
// rows[t][starts[t][b] : starts[t][b + 1]]. A cell without a hash is one bucket, read whole.
class Cell {
 public:
  Cell(const FalconnHash* hash, std::span<const uint32_t> starts, std::span<const uint32_t> rows);

  const FalconnHash* hash() const { return hash_; }
  size_t tables() const { return hash_ ? hash_->tables() : 1; }
  const uint32_t* start_of(Probe probe) const {
    return &starts_[probe.table * (buckets_ + 1) + probe.bucket];
  }
  // Numbers the buckets of all cells, given the count in the cells before this one.
  size_t number_from(size_t first) { return (first_key_ = first) + tables() * buckets_; }
  uint32_t key_of(Probe probe) const { return first_key_ + probe.table * buckets_ + probe.bucket; }
  // Stays inside the cell even if `starts` is damaged.
  std::span<const uint32_t> bucket(Probe probe) const;

 private:
  const FalconnHash* hash_;
  std::span<const uint32_t> starts_, rows_;
  size_t buckets_, members_, first_key_ = 0;
};

// Builds one table by a stable counting sort of `members` on `buckets`.
void sort_into_buckets(std::span<const uint32_t> members, const uint32_t* buckets,
                       std::span<uint32_t> starts, uint32_t* rows);

}  // namespace offerset
