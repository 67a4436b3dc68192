// The exact figures of an offer, over the user's whole history.
#pragma once

#include <functional>
#include <optional>

#include "index/index.h"
#include "query/user.h"

namespace offerset {

struct Figures {
  std::vector<double> gains;          // what each item adds to the items before it
  std::vector<double> probabilities;  // each item's chance of being chosen from the whole offer
  std::vector<std::optional<uint32_t>> because;  // the history entry that contributes most
  double conversion = 0, revenue = 0;
  double log_conversion = -INFINITY;  // finite even where conversion underflows
};

// Writes an item's share for each type of User::whole(), and returns its attraction.
using Attract = std::function<Attraction(uint32_t row, double* share)>;

// Gains are in conversion, or else in revenue.
Figures figures_of(const Index& index, const User& user, std::span<const uint32_t> rows,
                   bool gains_in_revenue, const Attract& attract);

}  // namespace offerset
