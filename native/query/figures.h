// The exact figures of an offer, over the user's whole history.
#pragma once

#include <optional>

#include "index/index.h"

namespace offerset {

struct Figures {
  std::vector<double> gains, probabilities;
  std::vector<std::optional<uint32_t>> because;  // a history entry
  double conversion = 0, revenue = 0;
  double log_conversion = -INFINITY;  // finite even where conversion underflows
};

// Gains are in conversion, or else in revenue.
Figures figures_of(const Index& index, const User& user, std::span<const uint32_t> rows,
                   bool gains_in_revenue);

}  // namespace offerset
