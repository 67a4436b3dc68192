// Finds every item's links, for the builder.
//
// A row's neighbours are the rows with the highest cosine + prior_weight * prior. They are first
// looked for down the tree: a node's neighbours are likely to be children of its parent's
// neighbours. A few rounds then improve them, each by trying the neighbours' own neighbours.
// Rows are taken kTile at a time. Those lie close together, so they share their candidates.
#pragma once

#include <span>

#include "index/links.h"

namespace offerset {

// Each method but add_reverse may run on several threads at once.
class NeighbourFinder {
 public:
  // `codes` are the tree's nodes or the items. `slack_share` of a code's slack counts as cosine.
  NeighbourFinder(const Codes& codes, size_t count, float prior_weight, float slack_share);

  size_t size() const { return standings_.size(); }

  // For the children of one parent, among its own children and those of the nodes in `near`.
  // Node i's children are the rows children[i] - shift up to children[i + 1] - shift.
  void among_cousins(uint32_t parent, std::span<const uint32_t> near,
                     std::span<const uint32_t> children, size_t shift, uint32_t* links) const;

  // Writes better links for `count` rows from `first` on to `out`, which starts at the first's.
  // It tries the links of the neighbours in these `places` of each row.
  void improve(const uint32_t* links, size_t first, size_t count, std::span<const uint32_t> places,
               uint32_t* out) const;

  // Gives up to half of each row's places to the rows that link to it, those that rank it highest.
  void add_reverse(uint32_t* links) const;

 private:
  void keep_best(size_t first, size_t count, std::span<const uint32_t> candidates,
                 uint32_t* out) const;

  Codes codes_;
  std::vector<Standing> standings_;
};

}  // namespace offerset
