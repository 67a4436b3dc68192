// Inserts rows that are added to a stored index into its tree, its cells and its links.
//
// For the cells, a row draws whether it enters each one, as in a build, and is hashed into the
// tables of those that it enters. For the tree, a beam search finds the leaf that a user at this
// item would open first. If the item is about as near to that leaf as its members are, it hangs
// there. If not, it starts a new leaf under the lowest node that it does fit, or a new branch at
// the top. The largest prior and price of the nodes above it are then raised, so they stay bounds.
// Last, the row is linked (linker.h), starting from that leaf's items.
#pragma once

#include <optional>

#include "live/linker.h"

namespace offerset {

// One thread adds. Searches go on meanwhile, each on an Index that `publish_to` filled earlier.
class Inserter {
 public:
  // An item enters cell c with chance min(1, exp(log_rates[c] + prior)). `prior_penalty` is how
  // much a difference in prior counts against a leaf, as when the tree was built.
  Inserter(const Index& stored, std::vector<double> log_rates, float prior_penalty,
           float median_prior);

  struct Row {
    const float* vector;
    float price_key;
    uint64_t seed;    // decides which cells it enters
    int64_t earlier;  // the item's last row, if that has the same vector; or else -1
    bool available;
  };
  // The next rows, in order. `codes` has those of all added rows, these included.
  void add(std::span<const Row> rows, const Codes& codes);

  size_t dim() const { return dim_; }
  size_t added() const { return added_; }
  void publish_to(Index& index);

 private:
  struct Nodes {
    size_t capacity;
    std::shared_ptr<uint8_t[]> codes, is_inner;
    std::shared_ptr<float[]> price_keys;
  };
  // Averages over the stored leaves, or the stored inner nodes. New nodes are modelled on them.
  struct TypicalNode {
    float square = 1;  // the squared length of a node's mean; near 1 if its items are alike
    float spread = 0;
  };
  struct Visit {
    uint32_t node;
    int32_t parent;  // a position in visits_, or -1
    float cosine, score;
  };

  void place(uint32_t row, const Row& given, const uint8_t* code);
  void list_leaf(uint32_t leaf);
  TypicalNode typical(bool leaves) const;
  void choose_buckets(const float* vector, float prior, uint64_t seed);
  int32_t find_leaf(const uint8_t* code);
  bool fits(const Visit& visit) const;
  float squared_length(size_t node) const;
  uint32_t new_node(const uint8_t* code, uint32_t parent, bool inner, float price_key);
  void raise(uint32_t node, float prior, float price_key);
  void make_room(size_t nodes);

  const size_t dim_, stored_;
  size_t added_ = 0;
  const std::vector<Cell> cells_;
  const std::vector<double> log_rates_;
  const float prior_penalty_;
  TypicalNode leaf_, inner_;
  Tree tree_;
  std::shared_ptr<Nodes> nodes_;
  size_t published_nodes_ = 0;  // searches may be reading so many of nodes_
  Chains members_;
  std::optional<Linker> linker_;
  std::vector<Visit> visits_;
  std::vector<int32_t> followed_;  // the inner nodes of the beam: the deepest, and best, last
  std::vector<uint32_t> numbers_, buckets_, nearby_;
  std::vector<int16_t> item_;
  Scratch scratch_;
};

}  // namespace offerset
