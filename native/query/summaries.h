// A history's summaries: sums of its entries in which older ones count less.
//
// Each summary has a decay for each coordinate, and takes in an entry as
//   summary = decay * summary + entry
// With a small decay it follows the last item, and with one near 1 a lasting taste.
#pragma once

#include <cstdint>
#include <span>

namespace offerset {

// Entries `first` to `end` - 1 of a table, oldest first.
struct Histories {
  std::span<const int64_t> first, end;
  size_t size() const { return first.size(); }
  // Whether a history begins with the whole one before it. One pass then serves both.
  bool continues(size_t h) const {
    return h > 0 && first[h] == first[h - 1] && end[h] >= end[h - 1];
  }
};

struct Summariser {
  const float* decays;  // [count][dim]
  size_t count, dim;

  size_t width() const { return count * dim; }
  void take_in(const float* entry, float* summaries) const;

  // Writes [histories][count][dim].
  void summarise(const float* entries, Histories histories, float* summaries) const;
  // Given the gradient of those summaries, adds to the gradients of the entries and the decays.
  void add_gradients(const float* entries, Histories histories, const float* of_summaries,
                     float* of_entries, float* of_decays) const;
};

}  // namespace offerset
