#include "index/history_vectors.h"

#include "index/codes.h"

namespace offerset {

// An equal vector is sure to be in the same buckets, and a rounded one nearly sure to share one.
// In this cell no buckets share a slot, so an entry is a row.
int64_t HistoryVectors::row_of(const float* embedding) const {
  if (!by_embedding) return -1;
  thread_local Scratch scratch;
  std::vector<uint32_t> buckets(by_embedding->tables());
  by_embedding->hash()->hash(embedding, buckets.size(), buckets.data(), scratch);
  int64_t nearest = -1;
  float least = kEqualSquaredDistance;
  for (uint32_t table = 0; table < buckets.size() && nearest < 0; ++table) {
    for (uint32_t row : by_embedding->slot({table, buckets[table]})) {
      if (row >= rows) continue;
      const float squares = squared_distance(embedding, embeddings + row * dim, dim, least);
      if (squares < least) least = squares, nearest = row;
    }
  }
  return nearest;
}

}  // namespace offerset
