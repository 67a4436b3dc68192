#include "index/cell.h"

#include <numeric>

#include "index/codes.h"

namespace offerset {

Cell::Cell(const FalconnHash* hash, std::span<const uint32_t> starts,
           std::span<const uint32_t> rows)
    : hash_(hash),
      starts_(starts),
      rows_(rows),
      buckets_(hash ? size_t{1} << hash->bits() : 1),
      members_(rows.size() / tables()) {
  require(starts.size() == tables() * (buckets_ + 1) && rows.size() == tables() * members_,
          "a cell's arrays do not fit its bits and tables");
}

std::span<const uint32_t> Cell::bucket(Probe probe) const {
  const uint32_t* const start = start_of(probe);
  const size_t end = std::min<size_t>(start[1], members_), begin = std::min<size_t>(start[0], end);
  return rows_.subspan(probe.table * members_ + begin, end - begin);
}

void sort_into_buckets(std::span<const uint32_t> members, const uint32_t* buckets,
                       std::span<uint32_t> starts, uint32_t* rows) {
  std::fill(starts.begin(), starts.end(), 0);
  for (size_t i = 0; i < members.size(); ++i) {
    require(size_t{buckets[i]} + 1 < starts.size(), "a bucket lies outside its table");
    ++starts[buckets[i]];
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  for (size_t i = members.size(); i-- > 0;) rows[--starts[buckets[i]]] = members[i];
}

}  // namespace offerset
