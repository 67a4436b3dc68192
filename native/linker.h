// Links rows that are added to a stored index into its tree and its cells.
#pragma once

#include "index.h"

namespace offerset {

// One thread adds. Searches go on meanwhile, each on an Index that `lend_to` filled earlier.
class Linker {
 public:
  // An item enters cell c with chance min(1, exp(log_rates[c] + prior)). `pull` is how much a
  // difference in prior counts against a leaf, as when the tree was built.
  Linker(const Index& stored, std::vector<double> log_rates, float pull);

  // `seed` decides which cells the row enters.
  void add(uint32_t row, const float* vector, const uint8_t* code, float price_key, uint64_t seed);

  size_t dim() const { return dim_; }
  void lend_to(Index& index) const { index.tree = tree_, index.added_members = members_; }

 private:
  struct Nodes {
    std::vector<uint8_t> codes;
    std::vector<float> price_keys;
  };
  struct Visit {
    uint32_t node;
    int32_t parent;  // a position in visits_, or -1
    float cosine, score;
  };

  void enter_cells(uint32_t row, const float* vector, float prior, uint64_t seed);
  int32_t find_leaf(const uint8_t* code);
  bool fits(const Visit& visit) const;
  float squared_length(size_t node) const;
  uint32_t new_leaf(const uint8_t* code, uint32_t parent);
  void raise(uint32_t node, float prior, float price_key);
  void make_room(size_t nodes);

  const size_t dim_;
  const std::vector<Cell> cells_;
  const std::vector<double> log_rates_;
  const float pull_;
  float usual_square_ = 1, usual_spread_ = 0;  // of a stored leaf's mean
  Tree tree_;
  std::shared_ptr<Nodes> nodes_;
  Chains members_;
  std::vector<Visit> visits_;
  std::vector<uint32_t> numbers_;
  Scratch scratch_;
};

}  // namespace offerset
