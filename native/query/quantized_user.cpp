#include "query/quantized_user.h"

namespace offerset {
namespace {

constexpr size_t kFewTypes = 32;  // histories of this length are what plans are measured on

}  // namespace

// Types r apart have exponents about r / (sigma √dim) apart for any one item. While that is below
// 1, their sum is close to that of their mean, times a factor for their spread.
void QuantizedUser::merge(const User& user, const Model& model) {
  const Mixture& types = user.types();
  const double unit = model.sigma * model.sigma * dim_;
  const float least_cosine = 1 - std::min(0.6, unit) / 2;
  std::vector<const float*> leaders;
  for (size_t u = 0; u < types.size(); ++u) {
    const float* const type = user.type(types.entries()[u]);
    size_t group = leaders.size();
    float best = least_cosine;
    for (size_t g = 0; g < leaders.size(); ++g) {
      const float cosine = dot(type, leaders[g], dim_);
      if (cosine > best) best = cosine, group = g;
    }
    if (group == leaders.size()) leaders.push_back(type), weights_.push_back(0);
    weights_[group] += types.weights()[u];
    groups_.emplace_back(group, types.weights()[u]);
  }
  points_.resize(size() * dim_);
  for (size_t u = 0; u < types.size(); ++u) {
    auto& [group, share] = groups_[u];
    share /= weights_[group];
    const float* const type = user.type(types.entries()[u]);
    for (size_t i = 0; i < dim_; ++i) points_[group * dim_ + i] += float(share) * type[i];
  }
  for (size_t g = 0; g < size(); ++g) {
    const double spread = 1 - dot(point(g), point(g), dim_);
    weights_[g] *= std::exp(std::max(0.0, spread) / unit / 2);
  }
}

void QuantizedUser::reset(const User& user, const Model& model, bool may_merge) {
  dim_ = user.dim();
  points_.clear(), weights_.clear(), groups_.clear();
  const Mixture& types = user.types();
  if (may_merge && types.size() > kFewTypes) {
    merge(user, model);
  } else {
    weights_.assign(types.weights().begin(), types.weights().end());
    for (uint32_t i : types.entries())
      points_.insert(points_.end(), user.type(i), user.type(i) + dim_);
  }

  scale = std::max(largest_magnitude(points_.data(), points_.size()), 1e-9f) / 127;
  error = 0;
  words.assign(size() * code_words(dim_), 0);
  sums.resize(size());
  for (size_t i = 0; i < size(); ++i) {
    auto* const bytes = reinterpret_cast<int8_t*>(&words[i * code_words(dim_)]);
    error = std::max(error, quantise(point(i), dim_, scale, bytes));
    sums[i] = byte_sum(bytes, dim_);
  }
}

void QuantizedUser::totals_of_points(std::span<const double> of_types,
                                     std::vector<double>& out) const {
  if (groups_.empty()) return out.assign(of_types.begin(), of_types.begin() + size());
  out.assign(size(), 0);
  for (size_t u = 0; u < groups_.size(); ++u)
    out[groups_[u].first] += groups_[u].second * of_types[u];
}

}  // namespace offerset
