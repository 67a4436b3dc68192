// Lazy greedy for conversion.
#pragma once

#include "search/pool.h"
#include "search/tile_queue.h"

namespace offerset {

class Greedy {
 public:
  void reset(const Query& query, Pool& pool);

  // log2 of an item's gain at these totals, Σ w a / (D (D + a)).
  double key_of(size_t item, const std::vector<double>& totals) const;

  // Chooses up to k of the pool's items, anew. With `waiting`, every pick is also proven against
  // the bounds in that queue, and rows move from it to the pool as needed.
  void run(size_t k, Choice& choice, TileQueue* waiting = nullptr);

 private:
  struct Entry {
    double key;
    uint32_t row, item, step;
    bool operator<(const Entry& other) const {
      return key < other.key || (key == other.key && row > other.row);
    }
  };

  void push(size_t item, uint32_t step);
  void pick(size_t item, Choice& choice);

  const Query* query_;
  Pool* pool_;
  std::vector<double> first_keys_;  // for an offer of the taken items alone
  std::vector<double> totals_, largest_;
  std::vector<Entry> heap_;
};

}  // namespace offerset
