// A user's types in int8, as candidates are scored against them.
#pragma once

#include "query/user.h"

namespace offerset {

// Each point stands for one type or, in a merged sketch, for a group of similar ones. A merged
// sketch makes a long history nearly as cheap as a short one, but its keys are only estimates.
class Sketch {
 public:
  void reset(const User& user, const Model& model, bool may_merge);

  size_t size() const { return weights_.size(); }
  const float* point(size_t i) const { return &points_[i * dim_]; }
  std::span<const double> weights() const { return weights_; }
  // The totals of each point, given those of each type.
  void totals_of_points(std::span<const double> of_types, std::vector<double>& out) const;

  // All points on one scale; `error` is the longest that rounding leaves.
  std::vector<int32_t> words, sums;
  float scale, error;

 private:
  void merge(const User& user, const Model& model);

  size_t dim_;
  std::vector<float> points_;
  std::vector<double> weights_;
  std::vector<std::pair<uint32_t, double>> groups_;  // each type's point, and its share of it
};

}  // namespace offerset
