// Inserts rows that are added to a stored index into its tree and its cells.
//
// For the cells, a row draws whether it enters each one, as in a build, and is hashed into the
// tables of those that it enters. For the tree, a beam search finds the leaf that a user at this
// item would open first. If the item is about as near to that leaf as its members are, it hangs
// there. If not, it starts a new leaf under the lowest node that it does fit, or a new branch at
// the top. The largest prior and price of the nodes above it are then raised, so they stay bounds.
#pragma once

#include "index/index.h"

namespace offerset {

// One thread adds. Searches go on meanwhile, each on an Index that `publish_to` filled earlier.
class Inserter {
 public:
  // An item enters cell c with chance min(1, exp(log_rates[c] + prior)). `prior_penalty` is how
  // much a difference in prior counts against a leaf, as when the tree was built.
  Inserter(const Index& stored, std::vector<double> log_rates, float prior_penalty);

  // `seed` decides which cells the row enters.
  void add(uint32_t row, const float* vector, const uint8_t* code, float price_key, uint64_t seed);

  size_t dim() const { return dim_; }
  void publish_to(Index& index) const { index.tree = tree_, index.added_members = members_; }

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

  TypicalNode typical(bool leaves) const;
  void choose_buckets(const float* vector, float prior, uint64_t seed);
  int32_t find_leaf(const uint8_t* code);
  bool fits(const Visit& visit) const;
  float squared_length(size_t node) const;
  uint32_t new_node(const uint8_t* code, uint32_t parent, bool inner, float price_key);
  void raise(uint32_t node, float prior, float price_key);
  void make_room(size_t nodes);

  const size_t dim_;
  const std::vector<Cell> cells_;
  const std::vector<double> log_rates_;
  const float prior_penalty_;
  TypicalNode leaf_, inner_;
  Tree tree_;
  std::shared_ptr<Nodes> nodes_;
  Chains members_;
  std::vector<Visit> visits_;
  std::vector<int32_t> followed_;  // the inner nodes of the beam: the deepest, and best, last
  std::vector<uint32_t> numbers_, buckets_;
  std::vector<int16_t> item_;
  Scratch scratch_;
};

}  // namespace offerset
