// What a search reads: views of arrays that Python owns.
#pragma once

#include <span>
#include <vector>

#include "cell.h"
#include "codes.h"
#include "user.h"

namespace offerset {

// Items are stored so that neighbours are adjacent, and a tree describes that order. Nodes are
// numbered from the top down, and item r has the number nodes + r. The children of node i are
// children[i] to children[i + 1] - 1, so the nodes before children[0] form the top level.
// A node's code is the mean of its items, with their spread as slack and their largest prior.
struct Tree {
  Codes codes;
  std::span<const uint32_t> children;
  std::span<const float> price_keys;  // the most that prices raise a node's key

  size_t nodes() const { return children.size() - 1; }
};

struct Index {
  size_t dim, items;
  size_t offered;  // the rows from here on are not available
  const float* vectors;
  Codes codes;
  std::span<const uint32_t> by_prior;  // the available rows, the highest prior first
  std::span<const double> prices;      // 0 for an item without; empty if no item has one
  std::span<const float> price_keys;   // log2 of each
  Tree tree;
  std::vector<Cell> cells;
  Model model;

  const float* vector(size_t row) const { return vectors + row * dim; }
  double prior(size_t row) const { return trailer_of(codes, row).prior; }
  double price(size_t row) const { return prices.empty() ? 0 : prices[row]; }
};

}  // namespace offerset
