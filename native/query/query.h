// What a search is asked, and what it answers.
#pragma once

#include <array>
#include <chrono>
#include <optional>

#include "query/figures.h"
#include "query/rules.h"
#include "query/user.h"

namespace offerset {

// How much of the index a search reads. The builder's planner chooses these for `fast` mode.
struct SearchParameters {
  // How many hash tables to read of each cell, from the first cell on.
  std::vector<uint32_t> tables;
  // In so many of the first cells, nearby buckets are read too, by FALCONN's multi-probe.
  uint32_t probed_cells;
  // The most rows to read from one bucket.
  uint32_t bucket_limit;
  // A tree node is scored at the cosine of its mean, plus this share of its spread. With more,
  // more nodes look promising and are opened.
  float margin;
  // The walk of the tree ends once so many rows in a row have not changed the offer.
  uint32_t patience;
  // Only items that could gain this share more than the offer's last pick are looked for.
  float gap;
  // No further candidates are drawn once so many have been scored.
  uint32_t max_candidates;
  // Score every item as well, and drop one only on a proven bound. This is `exact` mode.
  bool scan;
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
  size_t from_cells = 0;           // those of them that came from the hash tables
  size_t nodes = 0;                // tree nodes scored
  size_t evaluated = 0;            // items scored again on their exact vectors
  bool degraded = false;           // the budget cut the search short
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
