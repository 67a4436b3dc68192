// Some examples to train on. An example is a history, and the items that came next.
#pragma once

#include <random>
#include <vector>

#include "query/summaries.h"

namespace offerset {

// A few examples in a row from one user, which share the work on their history. The numbers are
// positions in the array of all users' items. Each of `first` to `end` - 1 starts a future.
struct Run {
  int64_t user_start, first, end, user_end;
};

// Draws a sample of the catalog: one item from each of many strata of equal chance.
struct NegativeSampler {
  std::span<const int64_t> order;   // all items
  std::span<const double> reached;  // how often those up to each one are drawn, on average
  size_t draws;
};

struct Examples {
  void reset(std::span<const Run> runs, const int32_t* items, size_t horizon,
             const NegativeSampler& sampler, std::mt19937_64& random);

  size_t size() const { return ends.size(); }
  Histories histories() const { return {firsts, ends}; }

  // Example i has the history entries[firsts[i]] to entries[ends[i] - 1].
  std::vector<int64_t> entries, firsts, ends;

  // The sorted negative samples, and then each run's later items.
  std::vector<int64_t> choices;
  // Σ weight · f(negative) estimates the sum of f over the whole catalog.
  std::vector<float> negative_weights;
  struct Future {
    size_t first, count;  // in `choices`
    size_t start;         // in the array of all users' items
    // A range of `taken`: the negatives that the user had before, or has in this future.
    size_t first_taken, end_taken;
  };
  std::vector<Future> futures;
  std::vector<uint32_t> taken;
};

}  // namespace offerset
