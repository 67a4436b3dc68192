// The learned part of the choice model that turns a history into weighted types.
//
// Each entry e comes as its history vector. With age 0 for the latest:
//   x       = the summaries of the latest kWindow entries, each scaled to unit length
//   hidden  = (values · x + value_bias) * max(0, gates · x + gate_bias)
//   context = Σ over summaries of mix * x, plus hidden · output
//   type    = unit(e + blends[age] * context), with the weight weights[age]
// learning/network.h has the same for many histories at once, with its gradients.
#pragma once

#include <span>
#include <vector>

namespace offerset {

struct UserModel {
  static constexpr size_t kWindow = 100;

  size_t dim;
  std::span<const float> decays, mix;      // [summaries][dim]
  std::span<const float> gates, values;    // [hidden][summaries * dim + 1], the bias last
  std::span<const float> output;           // [hidden][dim]
  std::span<const float> blends, weights;  // by age. Older entries get the last blend, and 0.

  // `entries` has a history vector for each entry that counts, oldest first.
  std::vector<float> context_of(std::span<const float* const> entries) const;
  // Leaves `type` as it is if the sum has no direction.
  void write_type(const float* entry, size_t age, std::span<const float> context,
                  float* type) const;
  double weight(size_t age) const { return age < weights.size() ? weights[age] : 0; }
};

}  // namespace offerset
