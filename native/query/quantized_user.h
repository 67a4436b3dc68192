// A user's types in int8, which is the form that candidates are scored against.
//
// Scoring costs one dot product for each "point". Usually a point is one type. For a long history,
// each type joins the most similar earlier group if that is near enough, and a point is a group's
// weighted mean. That makes a long history nearly as cheap as a short one, but keys are then
// estimates and no longer bounds.
#pragma once

#include "query/user.h"

namespace offerset {

class QuantizedUser {
 public:
  void reset(const User& user, const Model& model, bool may_merge);

  size_t size() const { return weights_.size(); }
  const float* point(size_t i) const { return &points_[i * dim_]; }
  std::span<const float> points() const { return points_; }
  std::span<const double> weights() const { return weights_; }
  // The totals of each point, given those of each type.
  void totals_of_points(std::span<const double> of_types, std::vector<double>& out) const;

  std::vector<int32_t> words;  // each point's bytes, four to a word
  std::vector<int32_t> sums;   // the sum of each point's bytes
  float scale;                 // point ≈ scale * bytes, for all points
  float error;                 // the length of the largest rounding error

 private:
  void merge(const User& user, const Model& model);

  size_t dim_;
  std::vector<float> points_;
  std::vector<double> weights_;
  std::vector<std::pair<uint32_t, double>> groups_;  // each type's point, and its share of it
};

}  // namespace offerset
