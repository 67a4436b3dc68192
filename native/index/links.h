// For each item, links to the items that attract a user at that item most, and to some of those
// that link to it.
//
// A link names a "node": the first row that its item had with this vector. A change that keeps the
// vector, such as a new price, gives the item a new row, which takes the old one's place.
#pragma once

#include "index/chains.h"
#include "index/codes.h"

namespace offerset {

struct Links {
  static constexpr size_t kWidth = 32;  // two cache lines
  static constexpr uint32_t kNone = UINT32_MAX;

  // [linked][kWidth]. A place that is not needed holds the row itself.
  const uint32_t* stored;
  size_t linked;  // the stored rows that were available; 0 in an index without links

  Chains added;       // by node: links from and to the nodes that changes have added
  Chains successors;  // by node: the later rows of its item
  size_t first_added;
  std::shared_ptr<const uint32_t[]> added_nodes;  // for each row from first_added on
  // An item has been given a high prior. Users far from it may want it, and no link leads there.
  bool has_promoted;

  // kNone for a row without links.
  uint32_t node_of(size_t row) const {
    if (row < linked) return row;
    return added_nodes && row >= first_added ? added_nodes[row - first_added] : kNone;
  }

  // These two take only the first `width` of a node's stored links.
  [[gnu::always_inline]] void prefetch(uint32_t node, size_t width = kWidth) const {
    for (size_t at = 0; node < linked && at < width; at += 16)
      __builtin_prefetch(stored + node * kWidth + at);
    added.prefetch(node);
  }
  // Appends the nodes that these link to. They can repeat, and a writer may be adding newer ones.
  void gather(std::span<const uint32_t> nodes, std::vector<uint32_t>& out,
              size_t width = kWidth) const {
    for (uint32_t node : nodes)
      if (node < linked)
        out.insert(out.end(), stored + node * kWidth, stored + node * kWidth + width);
    added.gather(nodes, width + width / 2, out);
  }
};

}  // namespace offerset
