// A best-first descent of the tree.
//
// Nodes wait in a queue, under the key of an item at the node's mean, with its largest prior and a
// margin for its spread. Opening an inner node scores its children. Opening a leaf offers its rows.
#pragma once

#include "query/eligibility.h"
#include "search/tile_queue.h"

namespace offerset {

class TreeDescent {
 public:
  // Scores the top of the tree. `floor` is the key to beat, and `totals` those that it is for.
  void enter(const Index& index, const QuantizedUser& user, bool revenue, float margin,
             std::span<const double> totals, float floor);
  void set_totals(std::span<const double> totals);

  // Opens a batch of the best nodes, and offers their rows. False if none reaches the floor.
  bool step(Eligibility& eligible, float floor);

  size_t nodes() const { return nodes_.scored(); }
  size_t rows() const { return rows_; }  // that were offered

 private:
  const Index* index_;
  TileQueue nodes_;
  size_t rows_;
  std::vector<uint32_t> children_, leaves_, parents_, added_;
};

}  // namespace offerset
