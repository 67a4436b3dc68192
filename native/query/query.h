// What a search is asked, and what it answers.
#pragma once

#include <array>
#include <chrono>
#include <optional>

#include "query/figures.h"
#include "query/rules.h"
#include "query/user.h"

namespace offerset {

// How much of the index a search reads.
struct Effort {
  std::vector<uint32_t> tables;  // how many tables to read of each cell, from the first cell on
  uint32_t probed_cells;         // so many of the first cells are read with FALCONN's multi-probe
  uint32_t bucket_limit;         // larger buckets are read only this far
  float margin;                  // the share of a node's spread that is added to its cosine
  uint32_t patience;             // leave the tree after this many rows that change nothing
  float gap;                     // look only for items that beat the last pick by this share
  uint32_t most_candidates;
  bool scan;  // score every item as well, and drop one only on a proven bound
};

struct Query {
  const User& user;
  std::span<const uint32_t> excluded;
  const Rules& rules;
  size_t k;
  std::optional<double> budget_seconds;
};

enum Stage { kCells, kTree, kScan, kGreedy, kStages };

struct Answer {
  std::vector<uint32_t> rows;
  std::optional<Figures> figures;  // none for an empty history
  std::optional<bool> submodular;  // for revenue
  std::vector<uint32_t> listed;    // the candidates, if the rules ask for them
  size_t candidates = 0;           // items scored in int8
  size_t from_cells = 0, nodes = 0, evaluated = 0;
  bool degraded = false;
  std::array<double, kStages> seconds{};
};

class Stopwatch {
 public:
  double elapsed() const { return seconds(Clock::now() - start_); }
  // The time since the last lap.
  double lap() {
    const Clock::time_point before = lap_;
    lap_ = Clock::now();
    return seconds(lap_ - before);
  }

 private:
  using Clock = std::chrono::steady_clock;
  static double seconds(std::chrono::duration<double> duration) { return duration.count(); }
  Clock::time_point start_ = Clock::now(), lap_ = start_;
};

}  // namespace offerset
