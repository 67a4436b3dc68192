// A cell: hash tables over one random subsample of the catalog.
//
// An index has R levels, whose subsamples shrink from each level to the next, and s cells in each.
// A smaller subsample has coarser buckets, so it returns items from further away, but fewer of
// them. Together the levels sample items with a chance that falls with distance.
#pragma once

#include <algorithm>
#include <bit>

#include "index/falconn_hash.h"

namespace offerset {

// Where a table keeps its buckets.
//
// With more buckets than slots, unrelated ones share a slot, which saves the room for the bounds of
// many empty ones. An entry's high bits, which no row number needs, then say whose it is.
class Slots {
 public:
  // With `bits` at 0, each bucket is its own slot. `rows` is the number of stored rows.
  Slots(size_t count, size_t bits, size_t rows)
      : count_(count),
        shared_(count >> bits == 0),
        row_mask_(shared_ ? (uint64_t{1} << std::bit_width(rows)) - 1 : UINT32_MAX) {}

  size_t count() const { return count_; }
  uint32_t slot_of(uint32_t bucket) const {
    return shared_ ? uint64_t{bucket * 0x9E3779B1u} * count_ >> 32 : bucket;
  }
  // An entry is its row ^ its bucket's tag.
  uint32_t tag_of(uint32_t bucket) const { return bucket * 0x85EBCA6Bu & ~row_mask_; }
  uint32_t row_mask() const { return row_mask_; }

 private:
  size_t count_;
  bool shared_;
  uint32_t row_mask_;
};

// Table t holds the subsample as entries[t][:], sorted by slot. Its slot i is
// entries[t][starts[t][i] : starts[t][i + 1]]. A cell without a hash is one bucket, read whole.
class Cell {
 public:
  Cell(const FalconnHash* hash, std::span<const uint32_t> starts, std::span<const uint32_t> entries,
       size_t rows);

  const FalconnHash* hash() const { return hash_; }
  size_t tables() const { return hash_ ? hash_->tables() : 1; }
  uint32_t row_mask() const { return slots_.row_mask(); }
  const uint32_t* start_of(Probe probe) const {
    return &starts_[probe.table * (slots_.count() + 1) + slots_.slot_of(probe.bucket)];
  }
  // Numbers the slots of all cells, given the count in the cells before this one.
  size_t number_from(size_t first) { return (first_key_ = first) + tables() * slots_.count(); }
  uint32_t key_of(Probe probe) const {
    return first_key_ + probe.table * slots_.count() + slots_.slot_of(probe.bucket);
  }

  // The entries of a bucket's slot. It stays inside the cell even if `starts` is damaged.
  std::span<const uint32_t> slot(Probe probe) const {
    const uint32_t* const start = start_of(probe);
    const size_t end = std::min<size_t>(start[1], members_);
    const size_t begin = std::min<size_t>(start[0], end);
    return entries_.subspan(probe.table * members_ + begin, end - begin);
  }
  // Writes a bucket's rows, given its slot, and returns their number. `out` has room for the slot.
  size_t read(Probe probe, std::span<const uint32_t> slot, uint32_t* out) const {
    const uint32_t tag = slots_.tag_of(probe.bucket), mask = row_mask();
    size_t count = 0;
    for (uint32_t entry : slot) out[count] = entry ^ tag, count += (entry ^ tag) <= mask;
    return count;
  }

 private:
  const FalconnHash* hash_;
  std::span<const uint32_t> starts_, entries_;
  Slots slots_;
  size_t members_, first_key_ = 0;
};

// Builds one table by a stable counting sort of `members` on their buckets' slots.
void sort_into_buckets(std::span<const uint32_t> members, const uint32_t* buckets,
                       const Slots& slots, std::span<uint32_t> starts, uint32_t* entries);

}  // namespace offerset
