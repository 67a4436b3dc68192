// What an item stands for in a history, which a learned model tells apart from what it is offered
// as.
//
// A history vector belongs to an embedding, not to an id. So an embedding that is sent in place of
// an id counts as that item, and an item keeps its history vector through any live change that
// keeps its embedding. An embedding that no stored row has is its own history vector.
#pragma once

#include <optional>

#include "index/cell.h"

namespace offerset {

struct HistoryVectors {
  size_t dim, rows;
  const float *embeddings, *vectors;  // [rows][dim]
  std::optional<Cell> by_embedding;   // holds every row

  // The stored row whose embedding equals this unit vector, or -1.
  int64_t row_of(const float* embedding) const;

  // `row` is the embedding's own, or any number outside the stored rows.
  const float* of(int64_t row, const float* embedding) const {
    if (size_t(row) >= rows) row = row_of(embedding);
    return row < 0 ? embedding : vectors + row * dim;
  }
};

}  // namespace offerset
