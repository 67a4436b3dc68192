// Lazy greedy for conversion.
//
// Greedy adds the item with the largest gain, k times. Conversion is submodular: an item's gain can
// only fall as the offer grows. So a gain worked out at an earlier step is an upper bound, and the
// items wait in a heap under their latest gain. Only the top one is evaluated again, and it is
// picked if it stays on top. With D(u) = 1 + the offer's attraction to type u, which the code calls
// a "total", an item's gain is Σ w(u) a(u) / (D(u) (D(u) + a(u))).
#pragma once

#include "search/pool.h"
#include "search/tile_queue.h"

namespace offerset {

class Greedy {
 public:
  void reset(const Query& query, Pool& pool);

  // log2 of an item's gain at these totals, Σ w a / (D (D + a)).
  double key_of(size_t item, const std::vector<double>& totals) const;

  // Chooses up to k of the pool's items. The last choice's first picks stay as they are, as far as
  // no item that has entered the pool since could beat them.
  void run(size_t k, Choice& choice) { go_on(k, choice, nullptr); }
  // Chooses anew, and proves every pick against the bounds in `waiting`. Rows move from there to
  // the pool as needed.
  void prove(size_t k, Choice& choice, TileQueue& waiting) {
    picks_.clear();
    go_on(k, choice, &waiting);
  }

 private:
  struct Entry {
    double key;
    uint32_t row, item, step;
    bool operator<(const Entry& other) const {
      return key < other.key || (key == other.key && row > other.row);
    }
  };

  void go_on(size_t k, Choice& choice, TileQueue* waiting);
  void push(size_t item, uint32_t step);
  void pick(size_t item, Choice& choice);

  const Query* query_;
  Pool* pool_;
  std::vector<double> first_keys_;  // for an offer of the taken items alone
  std::vector<double> totals_, largest_;
  std::vector<Entry> heap_, picks_;
  std::vector<uint8_t> is_picked_;
};

}  // namespace offerset
