// Lazy greedy on exact vectors, for candidates whose int8 bounds say that they may matter.
#pragma once

#include "index.h"
#include "tile_queue.h"

namespace offerset {

class Greedy {
 public:
  void reset(const Index& index, const User& user, size_t k);

  // Works out these rows' exact values and keeps them. True if one might change the offer.
  bool admit(std::span<const uint32_t> rows);

  // Chooses up to k of the admitted items, anew. With `waiting`, every pick is also proven against
  // the bounds in that queue, and rows are admitted from it as needed.
  void run(size_t k, TileQueue* waiting = nullptr);

  const std::vector<uint32_t>& picks() const { return picks_; }
  // The key that the last pick won with; -infinity while the offer is short.
  float last_key() const { return last_key_; }
  // The offer's totals, 1 + Σ a(v, u), less each type's largest term. An item whose key at these
  // totals is below last_key() would improve the offer in place of no pick.
  std::span<const double> open_totals() const { return open_totals_; }
  size_t evaluated() const { return items_.size(); }

 private:
  struct Item {
    uint32_t row;
    Attraction attraction;
    double key_alone;
  };
  struct Entry {
    double key;
    uint32_t row, item, step;
    bool operator<(const Entry& other) const {
      return key < other.key || (key == other.key && row > other.row);
    }
  };

  bool evaluate(uint32_t row);
  bool is_spare_copy(size_t item);
  void push(size_t item, uint32_t step);
  void pick(size_t item);
  const double* share_of(size_t item) const { return &shares_[item * width_]; }
  double key_of(size_t item, const std::vector<double>& totals) const;

  const Index* index_;
  const User* user_;
  size_t width_, most_picks_;
  std::vector<Item> items_;
  std::vector<double> shares_, ones_, totals_, open_totals_, largest_;
  std::vector<Entry> heap_;
  std::vector<uint32_t> picks_, copies_;
  float last_key_;
};

// The exact figures of an offer, over the user's whole history.
struct Figures {
  std::vector<double> gains, probabilities;
  std::vector<std::optional<uint32_t>> because;  // a history entry
  double conversion = 0;
  double log_conversion = -INFINITY;  // finite even where conversion underflows
};

Figures figures_of(const Index& index, const User& user, std::span<const uint32_t> rows);

}  // namespace offerset
