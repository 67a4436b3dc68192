// A search for the neighbours of one vector, along the links.
//
// It keeps the best `beam` nodes that it has met, by cosine + prior_weight * prior, and follows
// their links until it has followed all of them. It knows nothing of rules or tombstones.
#pragma once

#include "index/index.h"

namespace offerset {

class Climb {
 public:
  // The vector is scale * bytes. `words` has those bytes, and must outlive the climb.
  void aim_at(const int32_t* words, size_t dim, float scale, float prior_weight, size_t beam);

  // The stored rows in the few leaves that lie nearest.
  std::span<const uint32_t> rows_near(const Tree& tree);

  // From the nodes in `starts`, among the first `rows` rows but those in `hidden`. Returns the
  // best.
  std::span<const uint32_t> run(const Links& links, const Codes& codes, size_t rows,
                                std::span<const uint32_t> starts,
                                std::span<const int64_t> hidden = {});

  // What the last run took.
  size_t scored() const { return scored_; }
  size_t opened() const { return opened_; }

 private:
  struct Met {
    float key;
    uint32_t node;
    bool is_open;
  };

  // Scores met_[first:], and keeps the best `most` in best_.
  void rank(const Codes& codes, size_t first, size_t most, const Links* links);

  KeyQuery query_;
  int32_t sum_;
  size_t beam_, scored_, opened_;
  std::vector<Met> best_;  // the best first
  std::vector<uint64_t> seen_;
  std::vector<uint32_t> met_, next_, found_;
  std::vector<float> keys_, maxima_;
  Scratch scratch_;
};

}  // namespace offerset
