#include "index/cell.h"

#include <numeric>

#include "index/codes.h"

namespace offerset {

Cell::Cell(const FalconnHash* hash, std::span<const uint32_t> starts,
           std::span<const uint32_t> entries, size_t rows)
    : hash_(hash),
      starts_(starts),
      entries_(entries),
      slots_(starts.size() / tables() - 1, hash ? hash->bits() : 0, rows),
      members_(entries.size() / tables()) {
  require(slots_.count() >= 1 && slots_.count() <= size_t{1} << (hash ? hash->bits() : 0) &&
              starts.size() == tables() * (slots_.count() + 1) &&
              entries.size() == tables() * members_,
          "a cell's arrays do not fit its bits and tables");
}

void sort_into_buckets(std::span<const uint32_t> members, const uint32_t* buckets,
                       const Slots& slots, std::span<uint32_t> starts, uint32_t* entries) {
  std::fill(starts.begin(), starts.end(), 0);
  for (size_t i = 0; i < members.size(); ++i) {
    const size_t slot = slots.slot_of(buckets[i]);
    require(slot + 1 < starts.size(), "a bucket lies outside its table");
    ++starts[slot];
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  for (size_t i = members.size(); i-- > 0;)
    entries[--starts[slots.slot_of(buckets[i])]] = members[i] ^ slots.tag_of(buckets[i]);
}

}  // namespace offerset
