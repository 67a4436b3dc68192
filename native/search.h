// One query, from a history to an offer.
#pragma once

#include <array>
#include <optional>

#include "greedy.h"
#include "index.h"

namespace offerset {

// How much of the index a search reads.
struct Effort {
  std::vector<uint32_t> tables;  // how many tables to read of each cell, from the first cell on
  uint32_t probed_cells;         // so many of the first cells are read with FALCONN's multi-probe
  uint32_t bucket_limit;         // larger buckets are read only this far
  float margin;                  // the share of a node's spread that is added to its cosine
  uint32_t patience;             // leave the tree after this many rows that change nothing
  uint32_t most_candidates;
  bool scan;  // score every item as well, and drop one only on a proven bound
};

struct Query {
  const User& user;
  std::span<const uint32_t> excluded;
  size_t k;
  std::optional<double> budget_seconds;
};

enum Stage { kCells, kTree, kScan, kGreedy, kStages };

struct Answer {
  std::vector<uint32_t> rows;
  std::optional<Figures> figures;  // none for an empty history
  size_t candidates = 0;           // items scored in int8
  size_t from_cells = 0, nodes = 0, evaluated = 0;
  bool degraded = false;
  std::array<double, kStages> seconds{};
};

Answer search(const Index& index, const Query& query, const Effort& effort);

}  // namespace offerset
