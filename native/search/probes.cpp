#include "search/probes.h"

#include <utility>

namespace offerset {
namespace {

constexpr size_t kChunk = 4096;  // rows
constexpr size_t kAhead = 12;    // buckets
constexpr size_t kFirst = 256;   // buckets

Probe probe_of(const NearBucket& near) { return {near.table, near.bucket}; }

}  // namespace

// Similar types share buckets. A repeat that this small table forgets is only read again.
void Buckets::drop_repeats(size_t first) {
  constexpr size_t kBits = 10;
  met_.assign(size_t{1} << kBits, UINT64_MAX);
  size_t kept = first;
  for (const NearBucket near : std::span(buckets_).subspan(first)) {
    const uint64_t key = uint64_t{near.table} << 32 | near.bucket;
    buckets_[kept] = near;
    kept += std::exchange(met_[key * 0x9e3779b97f4a7c15 >> (64 - kBits)], key) != key;
  }
  buckets_.resize(kept);
}

template <class Visit>
void Buckets::each_of_the_first(Visit visit) const {
  for (size_t reading = 0, b = 0; reading < ends_.size(); ++reading)
    for (; b < std::min(ends_[reading], kFirst); ++b)
      visit(index_->cells[readings_[reading].cell], probe_of(buckets_[b]));
}

void Buckets::find(const Index& index, std::span<const float> points,
                   std::span<const Reading> readings, float further) {
  index_ = &index, readings_ = readings, at_ = 0;
  clear_and_trim(buckets_), ends_.clear();
  if (rows_.size() > kKeptBytes / 4) clear_and_trim(rows_);
  const size_t count = points.size() / index.dim;
  for (const Reading& reading : readings) {
    const Cell& cell = index.cells[reading.cell];
    const size_t first = buckets_.size();
    if (!cell.hash()) buckets_.push_back({0, 0, 0});
    for (size_t i = 0; cell.hash() && i < count; ++i) {
      const float reach = reading.reach + further;
      cell.hash()->near(&points[i * index.dim], reading.tables, reach, scratch_, buckets_);
    }
    if (cell.hash() && count > 1) drop_repeats(first);
    ends_.push_back(buckets_.size());
  }
  each_of_the_first(
      [](const Cell& cell, Probe probe) { __builtin_prefetch(cell.start_of(probe)); });
}

inline void Buckets::prefetch(const Cell& cell, Probe probe) const {
  const std::span<const uint32_t> slot = cell.slot(probe);
  if (!slot.empty()) offerset::prefetch(slot.data(), std::min<size_t>(slot.size_bytes(), 256));
  index_->added_members.prefetch(cell.key_of(probe));
}

void Buckets::prefetch() const {
  each_of_the_first([this](const Cell& cell, Probe probe) { prefetch(cell, probe); });
}

std::span<const uint32_t> Buckets::next(size_t reading, size_t limit) {
  const Cell& cell = index_->cells[readings_[reading].cell];
  const size_t end = ends_[reading];
  at_ = std::max(at_, reading ? ends_[reading - 1] : 0);
  size_t count = 0;
  while (count == 0 && at_ < end) {
    const size_t first = at_;
    for (; at_ < end && count < kChunk; ++at_) {
      if (at_ + 2 * kAhead < end)
        __builtin_prefetch(cell.start_of(probe_of(buckets_[at_ + 2 * kAhead])));
      if (at_ + kAhead < end) prefetch(cell, probe_of(buckets_[at_ + kAhead]));
      const Probe probe = probe_of(buckets_[at_]);
      const std::span<const uint32_t> slot = cell.slot(probe);
      if (rows_.size() < count + slot.size()) rows_.resize(count + slot.size() + kChunk);
      count += std::min(cell.read(probe, slot, rows_.data() + count), limit);
    }
    if (!index_->added_members.empty()) {
      rows_.resize(count);
      gather_added(cell, std::span(buckets_).subspan(first, at_ - first), limit);
      count = rows_.size();
    }
  }
  return std::span(rows_).first(count);
}

// A bucket that gave its limit of stored rows gives only a few added ones.
void Buckets::gather_added(const Cell& cell, std::span<const NearBucket> buckets, size_t limit) {
  for (bool full : {false, true}) {
    keys_.clear();
    for (const NearBucket& near : buckets)
      if (full == (cell.slot(probe_of(near)).size() >= limit))
        keys_.push_back(cell.key_of(probe_of(near)));
    index_->added_members.gather(keys_, limit / (full ? 8 : 1), rows_);
  }
}

}  // namespace offerset
